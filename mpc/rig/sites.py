"""The site that a scenario runs on: the user's field and tags, cut off from the real plant."""

import socket
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mpc.config.document import read_document
from mpc.config.errors import InputError
from mpc.config.keys.plant import CONNECTION_KEYS
from mpc.config.load import load_site

RIG_SITE = Path(__file__).with_name("site.toml")
_CLOCK = "nsu=urn:wellfield-mpc:rig;s=Clock"

# Real times are cut short so that a scenario takes seconds. A busy machine may then cause fallbacks of its
# own, which must not latch.
_QUICK = {
    "control": {"mode": "auto", "scan": "0.1s"},
    "safety": {
        "watchdog": "1.5s",
        "plant_timeout": "0.8s",
        "resume": "auto",
        "resume_after": "0.3s",
        "max_fallbacks": 1000,
    },
    "plant": {"timeout": "1.5s"},
}


def merged(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(document)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def rig_document(path: Path, changes: Mapping[str, Any], folder: Path, speed: float) -> dict[str, Any]:
    """The site file for a scenario. Whatever it says, the PLC is on loopback and the state is in `folder`."""
    load_site(path)
    document = read_document(path)
    if "plant" not in document:
        raise InputError.at(path, "there is no [plant] table", "Add one: it names the tags to serve")
    document = merged(merged(document, _QUICK), changes)
    if not all(isinstance(document[table], dict) for table in ("plant", "control")):
        raise InputError.at("site", "plant and control must be tables", "Write site.control.KEY = VALUE")
    left_out = {*CONNECTION_KEYS, "clock"} - {"timeout"}
    plant = {key: value for key, value in document["plant"].items() if key not in left_out}
    plant |= {"endpoint": f"opc.tcp://127.0.0.1:{free_ports(1)[0]}", "security": "none"}
    if speed != 1:
        plant["clock"] = _CLOCK
    kept = {key: value for key, value in document.items() if key not in ("operator", "web")}
    return kept | {"plant": plant, "control": document["control"] | {"state_dir": str(folder / "state")}}
