"""Helpers that tests of several packages share."""

import asyncio
import socket
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pytest
import tomlkit

from mpc.config.load import parse_site

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
WELLMPC = [sys.executable, "-m", "mpc.cli"]


def outside(relative):
    """A reference file kept beside the project. The test is skipped without it."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"the outside reference file {relative} is absent")
    return path


def merged(document, changes):
    """Tables are merged key by key; None removes a key."""
    result = dict(document)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict) and isinstance(result.get(key), dict):
            result[key] = merged(result[key], value)
        else:
            result[key] = value
    return result


def case_document(case, /, **changes):
    return merged(tomllib.loads((CASES / f"{case}.toml").read_text(encoding="utf-8")), changes)


def case_site(case, /, **changes):
    return parse_site(case_document(case, **changes), CASES / f"{case}.toml")


def write_site(folder, document):
    path = folder / "site.toml"
    path.write_text(tomlkit.dumps(document), encoding="utf-8")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def plant_table(port):
    """A `[plant]` table for an unencrypted PLC on loopback."""

    def tag(signal, unit):
        return {"node": f"nsu=urn:plant;s={{name}}.{signal}", "unit": unit}

    return {
        "endpoint": f"opc.tcp://127.0.0.1:{port}",
        "security": "none",
        "plant_heartbeat": "nsu=urn:plant;s=Heartbeat",
        "controller_heartbeat": "nsu=urn:plant;s=Watchdog",
        "wells": {
            "head": tag("Head", "m"),
            "flow": tag("Flow", "m3/h"),
            "setting": tag("Setting", "%"),
            "setting_feedback": tag("Speed", "%"),
            "available": "nsu=urn:plant;s={name}.Available",
        },
        "monitors": {"head": tag("Head", "m")},
    }


def wellmpc(*arguments, **options):
    """Run the command as a user would."""
    return subprocess.run([*WELLMPC, *map(str, arguments)], capture_output=True, text=True, **options)


async def until(condition, timeout=60):
    """Wait for a condition, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.02)
    return value
