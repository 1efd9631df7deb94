"""Runs several tasks until one of them ends, and then makes sure that all have ended."""

import asyncio
from collections.abc import Coroutine
from typing import Any

_SECONDS_BETWEEN_CANCELS = 1.0  # which leaves a cancelled task time to clean up


async def run_until_first_ends(*coroutines: Coroutine[Any, Any, None]) -> None:
    """Raises what any of them raised.

    A `TaskGroup` cancels only once. On Python 3.11, `asyncio.wait_for`, which asyncua uses, loses a
    cancellation that arrives together with its answer, and the group would then wait for ever.
    """
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        while running := [task for task in tasks if not task.done()]:
            for task in running:
                task.cancel()
            await asyncio.wait(running, timeout=_SECONDS_BETWEEN_CANCELS)
    for task in tasks:
        if not task.cancelled():
            task.result()
