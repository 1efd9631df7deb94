import pytest
import pytest_asyncio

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
