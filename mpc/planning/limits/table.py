"""Eq. 12: every management limit as one row, `value ≥ bound`, that may give way."""

from dataclasses import dataclass

import numpy as np

from mpc.config.site import Site
from mpc.planning.conditions import Conditions
from mpc.units import HOUR, Array, Mask

# A miss smaller than this is the solver's rounding, and far below what a plant can measure.
HEAD_TOLERANCE = 0.005
FLOW_TOLERANCE = 0.02 / HOUR
VOLUME_TOLERANCE = 0.25

# Each kind of limit: its rank's name, and its unit in reports.
KINDS = {
    "min_head": ("head", "m"),
    "max_head": ("head", "m"),
    "head_difference": ("head_difference", "m"),
    "group_flow": ("group", "m3/h"),
    "group_volume": ("group", "m3"),
    "demand": ("demand", "m3/h"),
    "storage_min": ("demand", "m3"),
    "storage_max": ("overflow", "m3"),
    "storage_final": ("final", "m3"),
}
WATER = ("demand", "final")  # the ranks that more pumping serves
_TOLERANCES = {"m": HEAD_TOLERANCE, "m3/h": FLOW_TOLERANCE, "m3": VOLUME_TOLERANCE}


@dataclass(frozen=True)
class Row:
    kind: str
    name: str | None
    points: tuple[tuple[int, float], ...] = ()  # the heads in it, each with its sign
    wells: tuple[int, ...] = ()  # the flows or volumes in it, all with `sign`
    sign: float = 1.0

    @property
    def unit(self) -> str:
        return KINDS[self.kind][1]

    @property
    def to_unit(self) -> float:
        return HOUR if self.unit == "m3/h" else 1.0


def _tank_margin(site: Site, now: Conditions) -> float:
    room = site.storage.max_volume - site.storage.min_volume if site.storage else 0.0
    return min(max(now.tank_margin, 0.0), 0.45 * room)


def _rows(site: Site, now: Conditions) -> list[tuple[Row, Array]]:
    rows = []
    for p, point in enumerate(site.points):
        rows.append((Row("min_head", point.name, ((p, 1.0),)), now.min_head[:, p]))
        rows.append((Row("max_head", point.name, ((p, -1.0),)), -now.max_head[:, p]))
    for d, pair in enumerate(site.head_differences):
        name = f"{site.points[pair.higher].name} over {site.points[pair.lower].name}"
        row = Row("head_difference", name, ((pair.higher, 1.0), (pair.lower, -1.0)))
        rows.append((row, now.min_difference[:, d]))
    at_end = np.where(np.arange(len(now.demand)) == len(now.demand) - 1, 0.0, -np.inf)
    for g, group in enumerate(site.groups):
        rows.append((Row("group_flow", group.name, (), group.wells, -1.0), -now.max_group_flow[:, g]))
        rows.append(
            (Row("group_volume", group.name, (), group.wells, -1.0), at_end - now.max_group_volume[g])
        )
    everyone = tuple(range(len(site.wells)))
    if site.storage is None or now.volume is None:
        rows.append((Row("demand", None, (), everyone), now.demand))
    else:
        unfilled = now.volume - np.cumsum(now.demand) * site.control.step
        rows.append((Row("storage_min", None, (), everyone), site.storage.min_volume - unfilled))
        rows.append((Row("storage_max", None, (), everyone, -1.0), unfilled - site.storage.max_volume))
        if now.final_volume is not None:
            final = min(now.final_volume, site.storage.max_volume - _tank_margin(site, now))
            rows.append((Row("storage_final", None, (), everyone), at_end + final - unfilled))
    return [(row, bound) for row, bound in rows if np.isfinite(bound).any()]


class Limits:
    """Tables are shaped (step, row), in SI units. A bound of −inf is no limit."""

    def __init__(self, site: Site, conditions: Conditions) -> None:
        rows, bounds = zip(*_rows(site, conditions), strict=True)
        self.rows: tuple[Row, ...] = rows
        self.bound: Array = np.array(bounds).T
        self.step = site.control.step
        self.on_heads = np.zeros((len(rows), len(site.points)))
        self.on_flows = np.zeros((len(rows), len(site.wells)))
        for index, row in enumerate(self.rows):
            for point, sign in row.points:
                self.on_heads[index, point] = sign
            self.on_flows[index, list(row.wells)] = row.sign
        self.cumulative: Mask = np.array([row.unit == "m3" for row in self.rows])
        self.tolerance: Array = np.array([_TOLERANCES[row.unit] for row in self.rows])
        self.tank_signs: Array = np.array([row.sign * row.kind.startswith("storage") for row in self.rows])
        # What a plan keeps clear of each limit where it can.
        walls = np.array([row.kind in ("storage_min", "storage_max") for row in self.rows])
        self.margin: Array = walls * _tank_margin(site, conditions)
        order = ["overflow", *site.planner.priorities, "final"]
        # One mask over the rows for each rank that has any, the most important first.
        ranks = {rank: np.array([KINDS[row.kind][0] == rank for row in self.rows]) for rank in order}
        self.ranks: dict[str, Mask] = {rank: rows for rank, rows in ranks.items() if rows.any()}

    @property
    def has_tank(self) -> bool:
        return "overflow" in self.ranks

    def values(self, flow: Array, head: Array) -> Array:
        total = flow @ self.on_flows.T
        return head @ self.on_heads.T + np.where(self.cumulative, np.cumsum(total, axis=0) * self.step, total)

    def misses(self, flow: Array, head: Array) -> Array:
        """By how much each limit is broken; negative where there is room."""
        return self.bound - self.values(flow, head)

    def flow_gradient(self, weight: Array) -> Array:
        """The gradient of Σ weight·value at each (step, well), with the heads held."""
        later = np.cumsum(weight[::-1], axis=0)[::-1] * self.step
        return np.where(self.cumulative, later, weight) @ self.on_flows


def tank_levels(conditions: Conditions, flow: Array, step: float) -> tuple[Array, Array]:
    """The volume at each step's end, and the demand in m³/s that an empty tank leaves unmet."""
    level = (conditions.volume or 0.0) + np.cumsum(flow.sum(axis=1) - conditions.demand) * step
    missing = np.maximum.accumulate(np.maximum(-level, 0.0))
    return level + missing, np.diff(missing, prepend=0.0) / step
