"""ε on the reference sites with real pumps, and the processor time that the certificate takes."""

import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpc.config.load import parse_site
from mpc.planning.conditions import at_rest
from mpc.planning.planner import Planner

_ROOT = Path(__file__).parents[2]


def _read(path: str) -> dict[str, Any]:
    return tomllib.loads((_ROOT / path).read_text(encoding="utf-8"))


def _documents() -> Iterator[tuple[str, dict[str, Any]]]:
    for name in ("real-pumps-low", "real-pumps-mid", "real-pumps-day"):
        yield name, _read(f"tests/cases/{name}.toml")
    fixed = _read("tests/cases/real-pumps-day.toml")
    for pump in fixed["pumps"].values():
        pump["min_speed"] = 1.0
    yield "real-pumps-day at fixed speed", fixed
    yield "the tank example", _read("mpc/examples/tank.toml")


def report() -> None:
    for name, document in _documents():
        site = parse_site(document | {"planner": {"search_time": "200s", "time_limit": "400s"}}, Path(name))
        planner = Planner(site)
        plan = planner.plan(at_rest(site, 0.0, from_opening=True))
        planner.certify(plan)  # the first one imports SciPy and builds eq. 20's program
        began = time.process_time()
        certificate = planner.certify(plan).certificate
        seconds = time.process_time() - began
        shown = certificate.note if certificate.epsilon is None else f"ε {100 * certificate.epsilon:.2f} %"
        print(f"{name}: cost {plan.cost:.2f}, {shown}, certified in {seconds:.2f} s")
