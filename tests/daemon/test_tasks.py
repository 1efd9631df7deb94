import asyncio
from contextlib import suppress

import pytest

from mpc.daemon.tasks import run_until_first_ends


async def test_a_task_that_loses_its_cancellation_is_ended_and_the_failure_is_raised(monkeypatch):
    monkeypatch.setattr("mpc.daemon.tasks._SECONDS_BETWEEN_CANCELS", 0.01)
    never, ended = asyncio.Event(), []

    async def deaf_once():
        with suppress(asyncio.CancelledError):
            await never.wait()
        try:
            await never.wait()
        finally:
            ended.append(True)

    async def failing():
        raise OSError("the disk is gone")

    with pytest.raises(OSError, match="the disk is gone"):
        await run_until_first_ends(deaf_once(), failing())
    assert ended
