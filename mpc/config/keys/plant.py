"""`[plant]`: the PLC's endpoint and tags."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from mpc.config.keys.base import Invalid, Keys, Number, Positive, PositiveDuration, shown

_NODE_ID = re.compile(
    r"(?:ns=(?P<index>[0-9]{1,5})|nsu=[^;]+);"
    r"(?:i=(?P<number>[0-9]{1,10})|[sb]=.+|g=[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12})"
)


def check_endpoint(text: str) -> str:
    try:
        parts = urlsplit(text)
        valid = parts.scheme == "opc.tcp" and parts.hostname and parts.port is not None and "@" not in text
    except ValueError:
        valid = False
    if not valid:
        # The text is not repeated: it may hold a password.
        raise Invalid(
            "this is not an OPC UA endpoint", 'Write "opc.tcp://HOST:PORT", with no user or password'
        )
    return text


def _node_id(text: str) -> str:
    match = _NODE_ID.fullmatch(text)
    if not match or int(match["index"] or 0) >= 2**16 or int(match["number"] or 0) >= 2**32:
        raise Invalid(f"{shown(text)} is not a node id", 'Write "nsu=URI;s=NAME" or "ns=2;i=17"')
    return text


def _scale(value: float) -> float:
    if value == 0:
        raise Invalid("a scale of 0 would lose the value", "Use 1 for no scaling")
    return value


def _date(value: object) -> date:
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise Invalid(f"{shown(value)} is not a date", "Write it like 2026-03-31") from None


def check_together(keys: Keys, one: str, other: str) -> None:
    if bool(getattr(keys, one)) != bool(getattr(keys, other)):
        raise Invalid(f"{one} and {other} go together", "Give both, or neither")


Endpoint = Annotated[str, AfterValidator(check_endpoint)]


class TagKeys(Keys):
    node: Annotated[str, AfterValidator(_node_id)]
    element: Annotated[int, Field(ge=0, lt=2**31)] | None = None  # of an array, counted from 0
    unit: str | None = None
    scale: Annotated[Number, AfterValidator(_scale)] = 1.0
    offset: Number = 0.0
    datum_m: Number = 0.0
    full_speed_hz: Positive = 50.0
    calibrated: Annotated[date, PlainValidator(_date)] | None = None


TagEntry = Annotated[
    TagKeys, BeforeValidator(lambda value: {"node": value} if isinstance(value, str) else value)
]

# `false` says that a pump lacks a tag which the template gives.
OwnTagEntry = Annotated[TagEntry | None, BeforeValidator(lambda value: None if value is False else value)]


class MonitorTagKeys(Keys):
    head: TagEntry | None = None


class PumpTagKeys(Keys):
    flow: OwnTagEntry = None
    setting: OwnTagEntry = None
    setting_feedback: OwnTagEntry = None
    available: OwnTagEntry = None
    run: OwnTagEntry = None
    running: OwnTagEntry = None
    power: OwnTagEntry = None


class WellTagKeys(PumpTagKeys, MonitorTagKeys):
    pass


class TankTagKeys(Keys):
    level: TagEntry | None = None


class OutletTagKeys(Keys):
    head: TagEntry | None = None
    flow: TagEntry | None = None


class JunctionTagKeys(Keys):
    pressure: TagEntry | None = None


Security = Literal["none", "sign", "sign_and_encrypt"]

CONNECTION_KEYS = (
    *("endpoint", "timeout", "security", "certificate", "private_key", "server_certificate", "trust_dir"),
    *("user", "password_file", "password_env", "user_certificate", "user_private_key"),
)


class PlantKeys(Keys):
    endpoint: Endpoint
    timeout: Annotated[PositiveDuration, Field(le=120)] = 5.0
    security: Security = "sign_and_encrypt"
    certificate: str | None = None
    private_key: str | None = None
    server_certificate: str | None = None
    trust_dir: str | None = None
    user: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    user_certificate: str | None = None
    user_private_key: str | None = None
    plant_heartbeat: TagEntry
    controller_heartbeat: TagEntry
    demand: TagEntry | None = None
    total_flow: TagEntry | None = None  # the main meter: all wells together
    storage: TagEntry | None = None
    outlet_head: TagEntry | None = None
    clock: TagEntry | None = None  # POSIX seconds; the daemon follows it as process time
    wells: WellTagKeys = WellTagKeys()
    monitors: MonitorTagKeys = MonitorTagKeys()
    tanks: TankTagKeys = TankTagKeys()
    outlets: OutletTagKeys = OutletTagKeys()
    junctions: JunctionTagKeys = JunctionTagKeys()

    @model_validator(mode="before")
    @classmethod
    def _no_password(cls, table: Any) -> Any:
        if isinstance(table, dict) and "password" in table:
            raise Invalid("a password must not stand in the site file", "Use password_file or password_env")
        return table

    @model_validator(mode="after")
    def _credentials_agree(self) -> Self:
        check_together(self, "certificate", "private_key")
        check_together(self, "user_certificate", "user_private_key")
        for one, other in (
            ("password_file", "password_env"),
            ("user", "user_certificate"),
            ("server_certificate", "trust_dir"),
        ):
            if getattr(self, one) and getattr(self, other):
                raise Invalid(f"both {one} and {other} are given", "Keep one of them")
        if bool(self.user) != bool(self.password_file or self.password_env):
            raise Invalid("a user and a password go together", "Give user, and password_file or password_env")
        if self.security == "none" and (self.server_certificate or self.trust_dir or self.user_certificate):
            raise Invalid(
                'certificates are not checked with security = "none"', "Remove that key, or the certificates"
            )
        return self
