"""Plays a scenario's steps on a running plant, and judges by what the plant received."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, get_args

import numpy as np

from plant_sim.scenario import DaemonCondition, Scenario, Step
from plant_sim.server import PlantServer
from plant_sim.shortages import shortages

_POLL = 0.02  # s between looks at an expectation
_SAME_SETTING = 0.005  # of full speed
_SUPPLY_TOLERANCE = 0.02  # for `demand_met`, unless the step gives another

# It returns None once the expectation is met, and until then says what is seen instead.
Expectation = Callable[[], str | None]


class Failed(Exception):
    """A scenario cannot go on."""


class ControllerUnderTest(Protocol):
    """What a scenario needs of the daemon that it tests."""

    async def act(self, step: Step) -> None: ...

    def expectation_of(self, step: Step) -> Expectation: ...

    def describe(self) -> str:
        """Its state in words. Raises `Failed` if it has died unasked."""


@dataclass(frozen=True)
class StepOutcome:
    """How one step went. `failure` is None if it passed."""

    step: str
    seconds: float
    failure: str | None


def needs_daemon(step: Step) -> bool:
    return step.daemon is not None or step.expect in get_args(DaemonCondition)


class Player:
    """Takes a scenario's steps one by one. Without a controller, only those for the plant can be taken."""

    def __init__(self, server: PlantServer, controller: ControllerUnderTest | None = None) -> None:
        self._server, self._controller = server, controller
        self._before = server.plant.plc.remote_reference()

    async def play(
        self, scenario: Scenario, tell: Callable[[StepOutcome], None] = lambda _: None
    ) -> list[StepOutcome]:
        """Play until a step fails. An unsafe write fails the step during which it came."""
        outcomes = []
        for step in scenario.keys.steps:
            began, failure = time.monotonic(), None
            try:
                await self.take(step)
                self._check_safe()
            except Failed as why:
                failure = str(why)
            outcomes.append(StepOutcome(str(step), time.monotonic() - began, failure))
            tell(outcomes[-1])
            if failure:
                break
        return outcomes

    async def take(self, step: Step) -> None:
        server = self._server
        if step.inject or step.daemon:
            self._before = server.plant.plc.remote_reference()
        if step.inject:
            await server.inject(step.fault(server.site))
        elif step.clear:
            await server.clear(step.fault(server.site))
        elif step.wait is not None:
            await asyncio.sleep(step.wait)
        elif step.advance is not None:
            await server.advance(step.advance)
        elif not needs_daemon(step):
            await self._await(step, self._expectation_of(step))
        elif self._controller is None:
            raise Failed("this step needs the daemon")
        elif step.daemon:
            await self._controller.act(step)
        else:
            await self._await(step, self._controller.expectation_of(step))

    def _check_safe(self) -> None:
        if unsafe := self._server.received.unsafe:
            raise Failed(f"unsafe write: {unsafe[0]}")

    async def _await(self, step: Step, expectation: Expectation) -> None:
        """Wait for the expectation, which must be met within `within` and then stay met for `hold`."""
        deadline, true_since = time.monotonic() + step.within, None
        while True:
            self._check_safe()
            state, seen, now = (
                self._controller and self._controller.describe(),
                expectation(),
                time.monotonic(),
            )
            if seen is None:
                true_since = true_since or now
                if now - true_since >= step.hold:
                    return
            elif now > deadline:
                raise Failed(f"{seen}. {state}" if state else seen)
            else:
                true_since = None
            await asyncio.sleep(_POLL)

    def _expectation_of(self, step: Step) -> Expectation:
        plant, received = self._server.plant, self._server.received
        beats, refused = received.accepted["controller_heartbeat"], received.refused
        writes = received.accepted.total() + refused

        def following() -> str | None:
            fresh = received.accepted["controller_heartbeat"] > beats or step.within == 0
            return None if plant.following and fresh else "the PLC does not follow a live heartbeat"

        def silent() -> str | None:
            nonlocal writes
            before, writes = writes, received.accepted.total() + received.refused
            return None if writes == before else "the plant is being written to"

        def setting() -> str | None:
            held = plant.plc.remote_reference()[step.pump(plant.site)]
            return None if abs(held - (step.value or 0)) <= _SAME_SETTING else f"the setting is {held:.3f}"

        def steady() -> str | None:
            moved = np.abs(plant.plc.remote_reference() - self._before).max()
            return None if moved <= (step.value or _SAME_SETTING) else f"a setting has moved by {moved:.3f}"

        watches: dict[str, Expectation] = {
            "following": following,
            "fallback": lambda: "the PLC still follows the controller" if plant.following else None,
            "no_fallback": lambda: "the PLC has fallen back" if plant.plc.fallbacks else None,
            "silent": silent,
            "refused": lambda: None if received.refused > refused else "no write has been refused",
            "demand_met": lambda: self._supply(step),
            "setting": setting,
            "steady": steady,
        }
        return watches[str(step.expect)]

    def _supply(self, step: Step) -> str | None:
        found = shortages(self._server.site, self._server.plant.truth, step.value or _SUPPLY_TOLERANCE)
        return next((shortage.text for shortage in found if step.target in ("", shortage.place)), None)
