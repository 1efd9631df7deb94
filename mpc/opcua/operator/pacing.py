"""Paces clients' requests, so that they cannot take the event loop from the scans.

A request that comes too soon is not refused. It waits, and the connection's later requests wait behind it.
"""

import asyncio
import time

_BUSY_SHARE = 0.5  # of the time: requests are held back while the event loop works more than this
_LONGEST_PAUSE_SECONDS = 0.5


class RateLimit:
    """A token bucket for one connection. It holds one second's worth of requests."""

    def __init__(self, per_second: float) -> None:
        self._interval = 1 / per_second
        self._empty_until = 0.0

    async def wait(self) -> None:
        now = time.monotonic()
        self._empty_until = max(self._empty_until, now - 1.0) + self._interval
        if self._empty_until > now:
            await asyncio.sleep(self._empty_until - now)


class RequestQueue:
    """Admits the requests of all connections one at a time, in their order of arrival."""

    def __init__(self) -> None:
        self._queue = asyncio.Lock()
        self._admitted_at, self._cpu_then = time.monotonic(), time.thread_time()

    async def wait(self) -> None:
        came_at = time.monotonic()
        async with self._queue:
            worked, passed = time.thread_time() - self._cpu_then, time.monotonic() - self._admitted_at
            if came_at < self._admitted_at:
                # The loop has been at work ever since. On a busy machine, that is more than its CPU time.
                worked = passed
            # Even a pause of 0 lets the scan's task run between any two requests.
            await asyncio.sleep(min(worked / _BUSY_SHARE - passed, _LONGEST_PAUSE_SECONDS))
            self._admitted_at, self._cpu_then = time.monotonic(), time.thread_time()
