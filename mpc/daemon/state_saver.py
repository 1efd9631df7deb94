"""Saves the controller's state, restores it at the start, and stores each order before it takes effect."""

import asyncio
from typing import Any

from mpc.control.controller import Controller
from mpc.control.operator_state import OperatorState, describe
from mpc.control.orders import Order, Refused, SetMode
from mpc.control.records import AuditEntry
from mpc.daemon.async_store import AsyncStore
from mpc.daemon.clock import Clock
from mpc.daemon.log import log
from mpc.daemon.store_file import StoreError

DAEMON_USER = "(daemon)"
_DAMAGED = "The saved state was damaged, so overrides and run times may be lost"
_CRASHED = "The daemon ended abruptly while in control, and resuming is manual"
_UNREAD = "The saved state could not be read at the start, so overrides and run times may be missing"


class StateSaver:
    """Keeps the controller and the store in step. The key "intent" holds the `OperatorState`."""

    def __init__(self, controller: Controller, store: AsyncStore, clock: Clock) -> None:
        self.controller, self._store, self._clock = controller, store, clock
        # Held from reading the operator state until it is stored, so that an older never replaces a newer.
        self._lock = asyncio.Lock()
        self._stored_operator_state: OperatorState | None = None
        self._stored_cycle, self._stored_fallbacks = -1, 0
        self._operator_state_unread = False

    async def restore(self) -> None:
        """Load the saved state. If it is damaged or unreadable, control waits for an operator."""
        controller, store = self.controller, self._store
        saved = await store.open()
        if "intent" in saved:
            controller.restore_operator_state(OperatorState.restored(saved["intent"], controller.site))
        if "learned" in saved:
            controller.restore(saved["learned"])
            controller.modes.age_fallbacks(max(self._clock.now() - saved.get("saved_at", 0.0), 0.0))
        if saved.get("in_control") and controller.site.safety.resume == "manual":
            controller.hold(_CRASHED)
        # A store that is there but will not open may hold overrides: they are neither ignored nor replaced.
        self._operator_state_unread = not store.opened and store.exists
        if self._operator_state_unread:
            controller.hold(_UNREAD)
        self._hold_if_damaged()

    def _hold_if_damaged(self) -> None:
        if self._store.set_aside:
            self.controller.hold(_DAMAGED)

    async def order(self, order: Order, user: str) -> None:
        """Store the order, then put it in force. Raises `Refused` if either cannot be."""
        controller = self.controller
        # Handing control back to the PLC waits for no disk.
        if gives_up_control := order in (SetMode("off"), SetMode("advisory")):
            controller.apply_order(
                controller.operator_state.after(order, user, controller.time, controller.site), order
            )
        async with self._lock:
            controller = self.controller
            time = controller.time
            operator_state = controller.operator_state.after(order, user, time, controller.site)
            entry = AuditEntry(time, user, describe(order))
            try:
                state = {"intent": operator_state.saved(controller.site)}
                await self._store.commit(state, entry, acknowledge=order == SetMode("auto"))
                self._operator_state_unread = False
            except StoreError as error:
                if not gives_up_control and user != DAEMON_USER:  # an expiry cannot be refused
                    raise Refused("not_stored", f"The order could not be saved: {error}") from error
                self._store.keep([entry])
            # Scans went on meanwhile, and may have latched, seen the clock step, or changed the site.
            self.controller.apply_order(
                self.controller.operator_state.after(order, user, time, controller.site), order
            )
        log.info("order", user=user, action=entry.action)

    async def release_expired(self) -> None:
        """Release the overrides whose time is over."""
        while due := self.controller.operator_state.expired(self.controller.time):
            if self._lock.locked():  # an order under way may renew it
                return
            await self.order(due[0], DAEMON_USER)

    def note(self, action: str) -> None:
        """Add an action of the daemon's own to the audit trail."""
        self._store.keep([AuditEntry(self.controller.time, DAEMON_USER, action)])

    @property
    def unsaved(self) -> bool:
        """Whether something has changed that a restart must not lose."""
        controller = self.controller
        changed = (
            controller.operator_state is not self._stored_operator_state
            or controller.cycle != self._stored_cycle
        )
        changed |= len(controller.modes.fallback_ages) != self._stored_fallbacks
        return changed or controller.drives.switched or self._store.behind

    async def save(self, *, stopping: bool = False) -> None:
        async with self._lock:
            controller = self.controller
            state: dict[str, Any] = {
                "learned": controller.saved(),
                "saved_at": self._clock.now(),
                "in_control": controller.in_control and not stopping,
            }
            if not self._operator_state_unread:
                state["intent"] = controller.operator_state.saved(controller.site)
            elif not self._store.opened:
                state = {}
            self._stored_operator_state, self._stored_cycle = controller.operator_state, controller.cycle
            self._stored_fallbacks = len(controller.modes.fallback_ages)
            controller.drives.switched = False
            await self._store.flush(state)
            self._hold_if_damaged()
