"""What gave way and what binds, in figures and in words."""

from collections.abc import Sequence

import numpy as np

from mpc.config.site import Site
from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.imposed import imposed
from mpc.planning.limits.table import FLOW_TOLERANCE, Limits, tank_levels
from mpc.planning.plan import Binding, GivenUp, Plan
from mpc.planning.switching.run_times import Timing
from mpc.units import HOUR, MINUTE, Array

_MISSED = {
    "min_head": "The head in {name} is {amount} below its lowest",
    "max_head": "The head in {name} is {amount} above its highest",
    "head_difference": "The head difference of {name} is {amount} short",
    "group_flow": "Group {name} pumps {amount} more than its limit",
    "group_volume": "Group {name} has pumped {amount} more than its limit",
    "demand": "Supply is {amount} short of demand",
    "storage_min": "The tank is {amount} below its lowest level",
    "storage_max": "The tank is {amount} above its highest level",
    "storage_final": "The tank ends {amount} short of its final volume",
    "min_run": "{name} stops {amount} before its least run time is over",
    "min_rest": "{name} starts {amount} before its least rest time is over",
}
# What holds, and what one more unit of room would be.
_BINDS = {
    "min_head": ("The head in {name} is at its lowest", "a limit 1 m lower"),
    "max_head": ("The head in {name} is at its highest", "a limit 1 m higher"),
    "head_difference": ("The head difference of {name} is at its least", "1 m less"),
    "group_flow": ("Group {name} is at its largest flow", "1 m³/h more"),
    "group_volume": ("Group {name} has used its volume", "1 m³ more"),
    "demand": ("Supply just meets demand", "1 m³/h less"),
    "storage_min": ("The tank is at its lowest level", "1 m³ more room"),
    "storage_max": ("The tank is full", "1 m³ more room"),
    "storage_final": ("The tank just reaches its final volume", "1 m³ less"),
    "capacity": ("{name} runs at full speed", "1 m more pump head"),
    "max_flow": ("{name} is at its largest flow", "1 m³/h more"),
    "cannot_lift": ("{name} stays off because its pump cannot lift against the pipe's head", ""),
}
_NEAR = 4  # tolerances


def spans(steps: Sequence[int]) -> str:
    """Such as "steps 1–4, 7"."""
    runs = np.split(np.array(steps), np.flatnonzero(np.diff(steps) > 1) + 1)
    listed = [f"{run[0]}" if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs]
    return f"step{'s' if len(steps) > 1 else ''} {', '.join(listed[:6])}{', …' if len(listed) > 6 else ''}"


def missed_text(limit: str, name: str | None, amount: float, unit: str, steps: Sequence[int]) -> str:
    shown = (
        f"{'up to ' if len(steps) > 1 else ''}{amount:.{3 if amount < 0.1 else 2}f} {unit.replace('3', '³')}"
    )
    return f"{_MISSED[limit].format(name=name, amount=shown)} in {spans(steps)}."


def given_up(site: Site, conditions: Conditions, flow: Array, head: Array) -> tuple[GivenUp, ...]:
    """In the order of the steps."""
    limits = Limits(site, conditions)
    misses = limits.misses(flow, head)
    found: list[tuple[str, str | None, int, float, str]] = []
    if limits.has_tank:
        unmet = tank_levels(conditions, flow, limits.step)[1]
        found += [
            ("demand", None, k, unmet[k] * HOUR, "m3/h")
            for k in np.flatnonzero(unmet > FLOW_TOLERANCE).tolist()
        ]
        misses -= limits.step * np.cumsum(unmet)[:, None] * limits.tank_signs
    for step, index in np.argwhere(misses > limits.tolerance).tolist():
        row = limits.rows[index]
        found.append((row.kind, row.name, step, misses[step, index] * row.to_unit, row.unit))
    early = Timing(site, conditions).too_soon(flow > 0)
    for step, well in np.argwhere(early).tolist():
        limit = "min_rest" if flow[step, well] > 0 else "min_run"
        found.append((limit, site.wells[well].name, step, early[step, well] / MINUTE, "min"))
    return tuple(
        GivenUp(
            limit, name, step + 1, float(amount), unit, missed_text(limit, name, amount, unit, [step + 1])
        )
        for limit, name, step, amount, unit in sorted(found, key=lambda entry: entry[2])
    )


def summary(entries: Sequence[GivenUp]) -> list[str]:
    """One sentence for each limit that gave way, over all its steps."""
    grouped: dict[tuple[str, str | None, str], list[GivenUp]] = {}
    for entry in entries:
        grouped.setdefault((entry.limit, entry.name, entry.unit), []).append(entry)
    return [
        missed_text(limit, name, max(entry.amount for entry in group), unit, [entry.step for entry in group])
        for (limit, name, unit), group in grouped.items()
    ]


def binding(field: Field, plan: Plan, prices: tuple[Array, Array, Array] | None) -> tuple[Binding, ...]:
    """`prices` are the savings per SI unit of each limit, each pump's head and each largest flow."""
    limits, ours = Limits(field.site, plan.conditions), ~imposed(plan.conditions)
    currency = f" {field.site.tariff.currency}".rstrip() if field.site.tariff else " kWh"
    tight = np.abs(limits.misses(plan.flow, plan.head)) < _NEAR * limits.tolerance
    spare = field.full_speed_heads(plan.flow) - plan.lift
    runs = ours & (plan.flow > 0)
    on_limits, on_head, on_flow = prices or (np.zeros(tight.shape), 0 * spare, 0 * spare)
    columns = [
        (row.kind, row.name, row.unit, tight[:, r], on_limits[:, r] / row.to_unit)
        for r, row in enumerate(limits.rows)
    ]
    for i, well in enumerate(field.site.wells):
        full = runs[:, i] & (plan.flow[:, i] > well.max_flow - _NEAR * FLOW_TOLERANCE)
        columns.append(("capacity", well.name, "m", runs[:, i] & (spare[:, i] < 0.03), on_head[:, i]))
        columns.append(("max_flow", well.name, "m3/h", full, np.maximum(on_flow[:, i], 0) / HOUR))
        columns.append(("cannot_lift", well.name, "m", (ours & ~runs & (spare < 0))[:, i], on_head[:, i]))
    found = []
    for limit, name, unit, binds, savings in columns:
        if binds.any():
            steps = tuple((np.flatnonzero(binds) + 1).tolist())
            holds, eased = _BINDS[limit]
            saving = float(savings[binds].sum()) if prices and eased else None
            worth = (
                ""
                if saving is None
                else f"; {eased} would save {saving:.{2 if saving >= 1 else 4}f}{currency}"
            )
            found.append(
                Binding(
                    limit, name, steps, saving, unit, f"{holds.format(name=name)} in {spans(steps)}{worth}."
                )
            )
    return tuple(found)
