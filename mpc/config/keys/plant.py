"""`[plant]`: the PLC's endpoint and tags."""

import re
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator

from mpc.config.keys.base import Invalid, Keys, Number, Positive, shown


def _endpoint(text: str) -> str:
    try:
        parts = urlsplit(text)
        valid = parts.scheme == "opc.tcp" and parts.hostname and parts.port is not None and not parts.username
    except ValueError:
        valid = False
    if not valid:
        # The text is not repeated: it may hold a password.
        raise Invalid(
            "this is not an OPC UA endpoint", 'Write "opc.tcp://HOST:PORT", with no user or password'
        )
    return text


def _node_id(text: str) -> str:
    if not re.fullmatch(r"(ns=\d+;|nsu=[^;]+;)(i=\d+|[sgb]=.+)", text):
        raise Invalid(f"{shown(text)} is not a node id", 'Write "nsu=URI;s=NAME" or "ns=2;i=17"')
    return text


def _scale(value: float) -> float:
    if value == 0:
        raise Invalid("a scale of 0 would lose the value", "Use 1 for no scaling")
    return value


Endpoint = Annotated[str, AfterValidator(_endpoint)]


class TagKeys(Keys):
    node: Annotated[str, AfterValidator(_node_id)]
    unit: str | None = None
    scale: Annotated[Number, AfterValidator(_scale)] = 1.0
    offset: Number = 0.0
    datum_m: Number = 0.0
    full_speed_hz: Positive = 50.0


TagEntry = Annotated[
    TagKeys, BeforeValidator(lambda value: {"node": value} if isinstance(value, str) else value)
]


class MonitorTagKeys(Keys):
    head: TagEntry | None = None


class WellTagKeys(MonitorTagKeys):
    flow: TagEntry | None = None
    setting: TagEntry | None = None
    setting_feedback: TagEntry | None = None
    available: TagEntry | None = None
    run: TagEntry | None = None
    power: TagEntry | None = None


class PlantKeys(Keys):
    endpoint: Endpoint
    security: Literal["none", "sign", "sign_and_encrypt"] = "sign_and_encrypt"
    plant_heartbeat: TagEntry
    controller_heartbeat: TagEntry
    demand: TagEntry | None = None
    storage: TagEntry | None = None
    outlet_head: TagEntry | None = None
    clock: TagEntry | None = None  # POSIX seconds; the daemon follows it as process time
    wells: WellTagKeys = WellTagKeys()
    monitors: MonitorTagKeys = MonitorTagKeys()
