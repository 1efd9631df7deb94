"""Scenario files: faults to inject, and what must then be seen, step by step."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from mpc.config.document import read_document
from mpc.config.errors import InputError, Mistake
from mpc.config.keys.base import Duration, Invalid, Keys, Number, mistakes_in
from mpc.config.site import Site
from mpc.units import DAY, format_duration
from plant_sim.faults import Fault, find_target, make_fault
from plant_sim.panel import MAX_ADVANCE, MAX_SPEED
from plant_sim.shortages import places

_VERBS = ("inject", "clear", "wait", "advance", "expect", "daemon")
_MODES = ("off", "advisory", "auto", "fallback")

PlantCondition = Literal[
    "following", "fallback", "no_fallback", "silent", "refused", "demand_met", "setting", "steady"
]
DaemonCondition = Literal["mode", "alarm", "no_alarm", "new_cycle", "solving"]
Action = Literal[
    "start",
    "kill",
    "reload",
    "auto",
    "override",
    "release",
    "fail_solver",
    "hang_solver",
    "mend_solver",
    "damage_store",
    "fill_disk",
    "free_disk",
    "step_clock",
]
_NEED_A_WELL = ("setting", "override", "release")
_NEED_A_VALUE = ("setting", "override", "step_clock")


class Step(Keys):
    """One step of a scenario, as its file gives it."""

    inject: str | None = None
    clear: str | None = None
    wait: Annotated[Duration, Field(le=366 * DAY)] | None = None  # real time, like `within` and `hold`
    advance: Annotated[Duration, Field(le=MAX_ADVANCE)] | None = None  # process time
    expect: Literal[PlantCondition, DaemonCondition] | None = None
    daemon: Action | None = None
    target: str = ""
    value: Number | None = None
    site: dict[str, Any] = Field(default_factory=dict)  # the keys that a reload finds changed
    within: Duration = 60.0
    hold: Duration = 0.0

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        if sum(getattr(self, verb) is not None for verb in _VERBS) != 1:
            raise Invalid("a step does exactly one thing", f"Give one of: {', '.join(_VERBS)}")
        if not self.expect and self.model_fields_set & {"within", "hold"}:
            raise Invalid("only an expectation has within or hold", "Remove it, or add a step that waits")
        if (self.expect or self.daemon) in _NEED_A_VALUE and self.value is None:
            raise Invalid("this step needs a value", "Add one")
        if self.site and self.daemon != "reload":
            raise Invalid("only a reload changes the site", 'Remove site, or write daemon = "reload"')
        if self.expect == "mode" and self.target not in _MODES:
            raise Invalid("the target must be a mode", f"Use one of: {', '.join(_MODES)}")
        return self

    def __str__(self) -> str:
        verb = next(verb for verb in _VERBS if getattr(self, verb) is not None)
        what = getattr(self, verb)
        words = [verb, what if isinstance(what, str) else format_duration(what), self.target]
        words += ["" if self.value is None else f"{self.value:g}"]
        return " ".join(filter(None, words)) + (f" for {format_duration(self.hold)}" if self.hold else "")

    def fault(self, site: Site) -> Fault:
        value = math.nan if self.value is None else self.value
        return make_fault(site, self.inject or self.clear or "", self.target, value)

    def pump(self, site: Site) -> int:
        names = [pump.name for pump in site.pumps]
        return names.index(find_target(site, self.target, names))


class ScenarioKeys(Keys):
    about: str = ""
    speed: Annotated[float, Field(ge=0, le=MAX_SPEED)] | None = None
    site_file: str | None = None  # a field of its own, relative to the scenario's file
    site: dict[str, Any] = Field(default_factory=dict)
    steps: Annotated[list[Step], Field(min_length=1, max_length=10000)]


@dataclass(frozen=True)
class Scenario:
    """A scenario file that has been read."""

    path: Path
    keys: ScenarioKeys

    @property
    def name(self) -> str:
        return self.path.stem

    def site_file(self, otherwise: Path) -> Path:
        return self.path.parent / self.keys.site_file if self.keys.site_file else otherwise

    def check(self, site: Site) -> None:
        """Refuse, before anything runs, a step that names what this site does not have."""
        mistakes = []
        for number, step in enumerate(self.keys.steps, 1):
            try:
                if step.inject is not None or step.clear is not None:
                    step.fault(site)
                elif (step.expect or step.daemon) in _NEED_A_WELL:
                    step.pump(site)
                elif step.expect == "demand_met" and step.target:
                    find_target(site, step.target, places(site))
            except Invalid as wrong:
                mistakes.append(Mistake(f"{self.path}: steps[{number}]", wrong.cause, wrong.remedy))
        if mistakes:
            raise InputError(mistakes)


def load_scenario(path: Path) -> Scenario:
    try:
        return Scenario(path, ScenarioKeys.model_validate(read_document(path)))
    except ValidationError as failure:
        found = mistakes_in(ScenarioKeys, failure, "")
        raise InputError(Mistake(f"{path}: {m.place}", m.cause, m.remedy) for m in found) from None
