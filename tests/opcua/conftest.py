import pytest
import pytest_asyncio

from tests.opcua.daemon import StandIn
from tests.opcua.plc import Plc


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def running_plc():
    plc = Plc()
    await plc.start()
    yield plc
    await plc.server.stop()


@pytest.fixture
def plc(running_plc):
    running_plc.reset()
    running_plc.server.iserver.certificate_validator = None
    return running_plc


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def running_daemon(tmp_path_factory):
    daemon = StandIn(tmp_path_factory.mktemp("daemon"))
    await daemon.server.start()
    yield daemon
    await daemon.server.stop()


@pytest_asyncio.fixture(loop_scope="module")
async def daemon(running_daemon):
    running_daemon.orders, running_daemon.refusal = [], None
    await running_daemon.publish()
    return running_daemon


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def anna(running_daemon):
    """A session of an operator."""
    async with running_daemon.client("anna") as client:
        yield client
