"""A small PLC on loopback: tags of any type, and a record of exactly what was written to them."""

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole

from mpc.config.load import parse_site
from mpc.opcua.security.certificates import new_identity
from tests.support import case_document, free_port, merged, plant_table

Type = ua.VariantType
WELLS = list(case_document("branched")["wells"])
PASSWORD = "pumpehus på Fyn"


def site_document(port=4840, **changes):
    return merged(case_document("branched", plant=plant_table(port)), changes)


def site_in(folder, port=4840, **changes):
    return parse_site(site_document(port, **changes), folder / "site.toml")


class Plc:
    def __init__(self):
        self.port = free_port()
        self.identity = new_identity("plc")
        self.server = Server(user_manager=self)
        self.admitted_certificate = None
        self.reset()

    async def start(self):
        server = self.server
        await server.init()
        server.disable_clock()
        server.set_endpoint(f"opc.tcp://127.0.0.1:{self.port}")
        server.iserver.certificate = self.identity.certificate
        server.iserver.private_key = self.identity.private_key
        await server.start()
        service = server.iserver.attribute_service
        self._standard_read = service.read
        service.read, service.write = self._read, self._write

    def reset(self):
        self.namespaces = ["http://opcfoundation.org/UA/", "urn:plc", "urn:plant"]
        self.tags, self.declared, self.refuse = {}, {}, {}
        self.written, self.batches, self.logins = [], [], []
        self.limit, self.stated_limit, self.fault = 1000, 0, None
        self.takes_ranges, self.ranges_written, self.standard = True, [], {}
        self.server.limits.__init__()
        self.set("Heartbeat", 7, Type.UInt16)
        self.set("Watchdog", 0, Type.Int16)
        for n, well in enumerate(WELLS):
            for signal, value in {"Head": 10.0 + n, "Flow": 36.0, "Setting": 50.0, "Speed": 49.0}.items():
                self.set(f"{well}.{signal}", value)
            self.set(f"{well}.Available", True, Type.Boolean)
            self.set(f"{well}.Run", False, Type.Boolean)

    def set(self, name, value, kind=Type.Float, status="Good"):
        self.tags[name] = ua.DataValue(ua.Variant(value, kind), ua.StatusCode(status))

    def values_written(self):
        return {name: value.Value.Value for name, value in self.written}

    def cut(self):
        for transport in list(self.server.iserver.asyncio_transports):
            transport.abort()

    def get_user(self, iserver, username=None, password=None, certificate=None):
        self.logins.append((username, certificate))
        return User(UserRole.User) if username is None or password == PASSWORD else None

    def _check(self, items):
        if self.fault or len(items) > self.limit:
            raise ua.UaStatusCodeError(ua.StatusCode(self.fault or "BadTooManyOperations").value)
        self.batches.append(len(items))

    def _read(self, params):
        self._check(params.NodesToRead)
        return [self._read_one(item) for item in params.NodesToRead]

    def _read_one(self, item):
        node = item.NodeId
        if node == ua.NodeId(ua.ObjectIds.Server_NamespaceArray):
            return ua.DataValue(self.namespaces)
        if node.NamespaceIndex == 0:
            if node.Identifier in self.standard:
                return self.standard[node.Identifier]
            if "MaxNodesPer" in ua.ObjectIdNames[node.Identifier]:
                return ua.DataValue(ua.Variant(self.stated_limit, Type.UInt32))
            return self._standard_read(ua.ReadParameters(NodesToRead=[item]))[0]
        if self.namespaces[node.NamespaceIndex] != "urn:plant":
            return ua.DataValue(-999.0)  # another tag, with a Good status
        if (tag := self.tags.get(node.Identifier)) is None:
            return ua.DataValue(StatusCode=ua.StatusCode("BadNodeIdUnknown"))
        if item.AttributeId == ua.AttributeIds.DataType:
            return ua.DataValue(self.declared.get(node.Identifier, ua.NodeId(tag.Value.VariantType.value)))
        if item.AttributeId == ua.AttributeIds.UserAccessLevel:
            return ua.DataValue(ua.Variant(1 if node.Identifier in self.refuse else 3, Type.Byte))
        if item.IndexRange and self.takes_ranges:
            return ua.DataValue(ua.Variant([tag.Value.Value[int(item.IndexRange)]], tag.Value.VariantType))
        return tag

    async def _write(self, params, user=None):
        self._check(params.NodesToWrite)
        statuses = []
        for item in params.NodesToWrite:
            name = item.NodeId.Identifier
            status = self.refuse.get(name, "Good")
            if item.Value.Value.VariantType != self.tags[name].Value.VariantType:
                status = "BadTypeMismatch"
            if status == "Good":
                self.written.append((name, item.Value))
                self.ranges_written.append(item.IndexRange)
            statuses.append(ua.StatusCode(status))
        return statuses
