"""Our operator server on loopback, with a stand-in for the daemon that records the orders it is given."""

from contextlib import asynccontextmanager
from dataclasses import replace
from functools import cache

import numpy as np
from asyncua import ua

from mpc.control.orders import OverrideWell, Refused, ReleaseWell
from mpc.control.signals import Measurements
from mpc.control.status import Status
from mpc.opcua.operator.remote import site_server
from mpc.opcua.operator.server import OperatorServer
from mpc.opcua.plant.session import ConnectionSettings, Session
from mpc.opcua.security.certificates import new_identity
from mpc.opcua.security.trust import pinned
from mpc.opcua.security.users import set_user
from tests.opcua.plc import PASSWORD, WELLS, site_document, site_in
from tests.support import free_port, write_site

NOW = 1_750_000_000.0  # 2025-06-15 15:06:40 UTC


@cache
def client_identity():
    return new_identity("test")


def node(name):
    return ua.NodeId(name, 2)


async def write(client, *pairs):
    """Each write's status by name."""
    values = [value if isinstance(value, ua.DataValue) else ua.DataValue(value) for _, value in pairs]
    statuses = await client.uaclient.write_attributes([node(name) for name, _ in pairs], values)
    return [status.name for status in statuses]


async def call(client, method, *arguments):
    request = ua.CallMethodRequest(node("WellField"), node(method), [ua.Variant(a) for a in arguments])
    return (await client.uaclient.call([request]))[0].StatusCode.name


async def read(client, name):
    return await client.get_node(node(name)).read_value()


class StandIn:
    def __init__(self, folder, **operator):
        changes = {"operator": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}", **operator}}
        self.site = site_in(folder, **changes)
        write_site(folder, site_document(**changes))
        for name, role in (("anna", "operator"), ("vera", "viewer")):
            set_user(self.site, name, PASSWORD, role)
        self.server = OperatorServer(self.site, self.submit)
        self.orders, self.refusal = [], None

    async def submit(self, order, user):
        if isinstance(order, OverrideWell | ReleaseWell) and order.well not in WELLS:
            raise Refused("unknown_well", f"There is no well {order.well}")
        if self.refusal:
            raise self.refusal
        self.orders.append((order, user))

    async def publish(self, head=12.5, **changes):
        each = np.ones(len(WELLS))
        head = np.array([head, np.nan, *each[2:]])
        scan = Measurements(
            NOW,
            head,
            0.01 * each,
            each,
            each,
            each,
            each,
            0.0,
            np.zeros(0),
            *np.zeros((2, 1)),
            np.zeros(0),
            1.0,
            1.0,
        )
        status = Status(
            time=NOW,
            requested_mode="auto",
            mode="fallback",
            reason="The link is lost",
            unhealthy=None,
            alarms=(),
            cycle=3,
            measurements=scan,
            data_age=0.1,
            demand=0.05,
            power=0.0,
            well_states=("running",) * len(WELLS),
            pump_states=("running",) * len(WELLS),
            plan=None,
            solve_seconds=0.25,
            overrides={},
            demand_override=None,
            reconnections=0,
            seconds_in_control=0.0,
        )
        await self.server.publish(replace(status, **changes))

    def session(self, user=None, password=PASSWORD):
        endpoint, certificate = site_server(self.site)
        trust = pinned(certificate, "")
        return Session(
            ConnectionSettings(
                endpoint, 30, "sign_and_encrypt", client_identity(), lambda: trust, user, password
            )
        )

    @asynccontextmanager
    async def client(self, user=None, password=PASSWORD):
        session = self.session(user, password)
        await session.open()
        try:
            yield session.client
        finally:
            await session.close()
