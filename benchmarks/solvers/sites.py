"""Synthetic site files for the speed targets: fields of any size, and fields whose limits conflict."""

import tomllib
from collections.abc import Iterator
from typing import Any

from benchmarks.solvers.runs import CASES

_APART_M = 6000.0  # between copies of a field


def _case(name: str) -> dict[str, Any]:
    return tomllib.loads((CASES / f"{name}.toml").read_text(encoding="utf-8"))


def copies_of_large(count: int) -> dict[str, Any]:
    """So many copies of the 50-well case in one aquifer, which feed one outlet."""
    site = _case("large")
    wells, pipes = site["wells"], site["pipes"]

    def node(name: str, copy: int) -> str:
        return name if name == "outlet" or not copy else f"{name}.{copy}"

    site["wells"] = {
        node(name, copy): well | {"y_m": well["y_m"] + copy * _APART_M}
        for copy in range(count)
        for name, well in wells.items()
    }
    site["pipes"] = [
        pipe | {end: node(pipe[end], copy) for end in ("from", "to")}
        for copy in range(count)
        for pipe in pipes
    ]
    site["demand"]["flow_m3_h"] = [count * flow for flow in site["demand"]["flow_m3_h"]]
    return site


def conflicting() -> Iterator[tuple[str, dict[str, Any]]]:
    """Twice the demand, against lowest heads, a monitor, a group's flow and a permit."""
    for name in ("sondersoe", "tariff", "real-pumps-day", "two-tanks"):
        site = _case(name)
        for table in (
            site.get("demand"),
            *site.get("tanks", {}).values(),
            *site.get("junctions", {}).values(),
        ):
            for key in {"flow_m3_h", "demand_m3_h"} & set(table or ()):
                flows = table[key] if isinstance(table[key], list) else [table[key]]
                table[key] = [2 * flow for flow in flows]
        for well in site["wells"].values():
            well["min_head_m"] = well["rest_head_m"] - 7
        first, names = next(iter(site["wells"].values())), list(site["wells"])
        place = {"x_m": first["x_m"] - 150, "y_m": first["y_m"]}
        site.setdefault("monitors", {})["Wetland"] = place | {"rest_head_m": 10, "min_head_m": 8}
        site["groups"] = {
            "main": {"wells": names[:4], "max_flow_m3_h": 140},
            "permit": {"wells": names[4:7], "max_volume_m3": 2000},
        }
        yield name, site
