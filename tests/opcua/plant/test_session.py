import asyncio

import pytest

from mpc.control.link import LinkError
from mpc.opcua.plant.session import ConnectionSettings, Session


class CancelledWithAnswer(asyncio.CancelledError):
    """As asyncua raises when an answer and a cancellation come in the same turn of the loop."""


async def test_an_answer_that_comes_just_as_time_runs_out_is_a_lost_link():
    session = Session(ConnectionSettings("opc.tcp://127.0.0.1:4840", timeout=0.01))  # never opened
    with pytest.raises(LinkError, match="did not answer in time"):
        async with session.exchange():
            try:
                await asyncio.Event().wait()
            except asyncio.CancelledError:
                raise CancelledWithAnswer from None
