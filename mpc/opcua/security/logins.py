"""Decides who may log in and who may give orders, and limits the rate of failed logins."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import structlog
from asyncua import ua

from mpc.config.errors import InputError
from mpc.opcua.security.users import UserAccount, read_users, verify

WINDOW_SECONDS = 60.0  # within which only so many failures are allowed
FAILURES_PER_USER = 5
FAILURES_PER_ADDRESS = 20

log = structlog.get_logger()


@dataclass(frozen=True)
class Login:
    """A session's user, with the account as it was at the login."""

    name: str
    account: UserAccount


class Logins:
    """Checks passwords. Failures count per address, so that nobody can lock an operator out from afar."""

    def __init__(self, path: Path, clock: Callable[[], float] = time.monotonic) -> None:
        self._path = path
        self._clock = clock
        self._failures: deque[tuple[float, str, int]] = deque()
        # One hash at a time: parallel guesses cannot outrun the count, or take the solver's core.
        self._lock = asyncio.Lock()

    async def admit(self, address: str, name: str, password: str) -> Login:
        """Log a user in, or raise asyncua's error for the status that the client gets."""
        self._check_failures(address, name)
        async with self._lock:
            self._check_failures(address, name)
            # Counted beforehand, so that hanging up during the hash saves nothing.
            attempt = (self._clock(), address, hash(name))
            self._failures.append(attempt)
            account = (await self._users()).get(name)
            if await asyncio.to_thread(verify, account, password) and account:
                if attempt in self._failures:
                    self._failures.remove(attempt)
                return Login(name, account)
        # An unknown name is not logged: it may be a password typed into the wrong box.
        log.warning("login_refused", address=address, user=name if account else "(unknown)")
        raise ua.UaStatusCodeError(ua.StatusCodes.BadUserAccessDenied)

    async def may_order(self, login: Login | None) -> bool:
        """Whether the login may give orders now. Removing a user or changing a password ends that at once."""
        if login is None or login.account.role != "operator":
            return False
        return (await self._users()).get(login.name) == login.account

    async def _users(self) -> dict[str, UserAccount]:
        try:
            return await asyncio.to_thread(read_users, self._path)
        except InputError as error:
            log.error("users_unreadable", reason=str(error))
            return {}

    def _check_failures(self, address: str, name: str) -> None:
        while self._failures and self._failures[0][0] <= self._clock() - WINDOW_SECONDS:
            self._failures.popleft()
        names = [who for _, where, who in self._failures if where == address]
        if len(names) >= FAILURES_PER_ADDRESS or names.count(hash(name)) >= FAILURES_PER_USER:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadRequestNotAllowed)
