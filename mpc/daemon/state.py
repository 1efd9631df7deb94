"""Keeps the controller's state and the store in step."""

import asyncio
from typing import Any

from mpc.control.controller import Controller
from mpc.control.operator_state import Intent, describe
from mpc.control.orders import Order, Refused, SetMode
from mpc.control.records import AuditEntry
from mpc.daemon.archive import Archive
from mpc.daemon.clock import Clock
from mpc.daemon.log import log
from mpc.daemon.store import StoreError

DAEMON_USER = "(daemon)"
_DAMAGED = "The saved state was damaged, so overrides and run times may be lost"
_CRASHED = "The daemon ended abruptly while in control, and resuming is manual"
_UNREAD = "The saved state could not be read at the start, so overrides and run times may be missing"


class State:
    def __init__(self, controller: Controller, archive: Archive, clock: Clock) -> None:
        self.controller, self._archive, self._clock = controller, archive, clock
        # Held from reading the intent until it is stored, so that an older one never lands on a newer.
        self._turn = asyncio.Lock()
        self._stored_intent: Intent | None = None
        self._stored_cycle, self._stored_fallbacks = -1, 0
        self._intent_unread = False

    async def restore(self) -> None:
        controller, archive = self.controller, self._archive
        saved = await archive.open()
        if "intent" in saved:
            controller.restore_intent(Intent.restored(saved["intent"], controller.site))
        if "learned" in saved:
            controller.restore(saved["learned"])
            controller.modes.age_fallbacks(max(self._clock.now() - saved.get("saved_at", 0.0), 0.0))
        if saved.get("in_control") and controller.site.safety.resume == "manual":
            controller.hold(_CRASHED)
        # A store that is there but will not open may hold overrides: they are neither ignored nor replaced.
        self._intent_unread = not archive.opened and archive.exists
        if self._intent_unread:
            controller.hold(_UNREAD)
        self._hold_if_damaged()

    def _hold_if_damaged(self) -> None:
        if self._archive.set_aside:
            self.controller.hold(_DAMAGED)

    async def order(self, order: Order, user: str) -> None:
        """Store the order, then put it in force. Raises `Refused` if either cannot be."""
        controller = self.controller
        # Handing control back to the PLC waits for no disk.
        if hands_back := order in (SetMode("off"), SetMode("advisory")):
            controller.adopt(controller.intent.after(order, user, controller.time, controller.site), order)
        async with self._turn:
            controller = self.controller
            time = controller.time
            intent = controller.intent.after(order, user, time, controller.site)
            entry = AuditEntry(time, user, describe(order))
            try:
                state = {"intent": intent.saved(controller.site)}
                await self._archive.commit(state, entry, acknowledge=order == SetMode("auto"))
                self._intent_unread = False
            except StoreError as error:
                if not hands_back and user != DAEMON_USER:  # nor can an expiry be refused
                    raise Refused("not_stored", f"The order could not be saved: {error}") from error
                self._archive.keep([entry])
            # Scans went on meanwhile, and may have latched, seen the clock step, or changed the site.
            self.controller.adopt(self.controller.intent.after(order, user, time, controller.site), order)
        log.info("order", user=user, action=entry.action)

    async def expire(self) -> None:
        while due := self.controller.intent.expired(self.controller.time):
            if self._turn.locked():  # an order under way may renew it
                return
            await self.order(due[0], DAEMON_USER)

    def note(self, action: str) -> None:
        self._archive.keep([AuditEntry(self.controller.time, DAEMON_USER, action)])

    @property
    def unsaved(self) -> bool:
        controller = self.controller
        changed = controller.intent is not self._stored_intent or controller.cycle != self._stored_cycle
        changed |= len(controller.modes.fallback_ages) != self._stored_fallbacks
        return changed or controller.drives.switched or self._archive.behind

    async def save(self, *, stopping: bool = False) -> None:
        async with self._turn:
            controller = self.controller
            state: dict[str, Any] = {
                "learned": controller.saved(),
                "saved_at": self._clock.now(),
                "in_control": controller.in_control and not stopping,
            }
            if not self._intent_unread:
                state["intent"] = controller.intent.saved(controller.site)
            elif not self._archive.opened:
                state = {}
            self._stored_intent, self._stored_cycle = controller.intent, controller.cycle
            self._stored_fallbacks = len(controller.modes.fallback_ages)
            controller.drives.switched = False
            await self._archive.flush(state)
            self._hold_if_damaged()
