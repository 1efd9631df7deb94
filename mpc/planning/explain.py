"""What gave way and what binds, in figures and in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpc.physics.field import Field, FieldState
from mpc.planning.conditions import Conditions
from mpc.planning.imposed import imposed
from mpc.planning.limits.kind import FLOW_TOLERANCE
from mpc.planning.limits.kinds import KINDS, PUMP_RULES, pump_rules
from mpc.planning.limits.storage import tank_name
from mpc.planning.limits.table import limits_of
from mpc.planning.plan import Binding, GivenUp, Plan
from mpc.planning.words import rounded, when
from mpc.units import HOUR, Array, Mask

# What holds, and what one more unit of room would be.
_PUMP_BINDS = {
    "capacity": ("{name} runs at full speed", "1 m more pump head"),
    "max_flow": ("{name} is at its largest flow", "1 m³/h more"),
    "cannot_lift": ("{name} stays off because its pump cannot lift against the pipe's head", ""),
}
_LEAST_SAVING = 0.005  # in money or kWh, that is worth a figure
_NEAR = 4  # tolerances from a limit, within which it counts as binding
_AT_FULL_SPEED = 0.03  # m below the pump's curve


class Savings(NamedTuple):
    """The money saved per SI unit that each limit, each pump's head and each largest flow is eased."""

    of_limits: Array
    of_pump_heads: Array
    of_max_flows: Array


def _missed_text(
    now: Conditions, limit: str, name: str | None, amount: float, unit: str, steps: Sequence[int]
) -> str:
    """`steps` are indexes, from 0."""
    unit = "start" if (unit, amount) == ("starts", 1) else unit.replace("3", "³")
    shown = f"{'up to ' if len(steps) > 1 else ''}{rounded(amount)} {unit}"
    words, label = (
        (KINDS[limit].missed, KINDS[limit].label(name))
        if limit in KINDS
        else (PUMP_RULES[limit].missed, name)
    )
    return f"{words.format(name=label, amount=shown)} {when(now, steps)}."


def given_up(field: Field, conditions: Conditions, state: FieldState) -> tuple[GivenUp, ...]:
    """In the order of the steps."""
    site, limits = field.site, limits_of(field, conditions)
    misses = limits.misses(state)
    found: list[tuple[str, str | None, int, float, str]] = []
    unmet = np.diff(state.network.unmet, axis=0, prepend=0.0) / conditions.seconds[:, None]
    for step, tank in np.argwhere(unmet > FLOW_TOLERANCE).tolist():
        found.append(("demand", tank_name(site.tanks[tank]), step, unmet[step, tank] * HOUR, "m3/h"))
    for step, index in np.argwhere(misses > limits.tolerance).tolist():
        row = limits.rows[index]
        amount = misses[step, index] * row.kind.reported(row, state.flow)[step]
        found.append((row.kind.name, row.name, step, amount, row.kind.unit))
    for rule in pump_rules(conditions):
        missed = rule.misses(state.flow > 0)
        for step, pump in np.argwhere(missed).tolist():
            found.append((rule.name, rule.subject(pump), step, missed[step, pump], rule.unit))
    return tuple(
        GivenUp(
            limit,
            name,
            step + 1,
            float(amount),
            unit,
            _missed_text(conditions, limit, name, amount, unit, [step]),
        )
        for limit, name, step, amount, unit in sorted(found, key=lambda entry: entry[2])
    )


def summary(now: Conditions, entries: Sequence[GivenUp]) -> list[str]:
    """One sentence for each limit that gave way, over all its steps."""
    grouped: dict[tuple[str, str | None, str], list[GivenUp]] = {}
    for entry in entries:
        grouped.setdefault((entry.limit, entry.name, entry.unit), []).append(entry)
    return [
        _missed_text(
            now,
            limit,
            name,
            max(entry.amount for entry in group),
            unit,
            sorted({entry.step - 1 for entry in group}),
        )
        for (limit, name, unit), group in grouped.items()
    ]


def binding(field: Field, plan: Plan, savings: Savings | None) -> tuple[Binding, ...]:
    """Without `savings`, the entries say what binds but not what that costs."""
    limits, ours = limits_of(field, plan.conditions), ~imposed(plan.conditions)
    currency = f" {field.site.tariff.currency}".rstrip() if field.site.tariff else " kWh"
    misses, near = limits.misses(plan.state), _NEAR * limits.tolerance
    tight = (misses < near) & (misses + limits.margin > -near)
    spare = field.curves.full_speed_head(plan.flow) - plan.lift
    runs = ours & (plan.flow > 0)
    of_limits, of_heads, of_flows = savings or Savings(np.zeros(tight.shape), 0 * spare, 0 * spare)
    found = []

    def add(
        limit: str, name: str | None, unit: str, binds: Mask, saved: Array, holds: str, eased: str
    ) -> None:
        steps = tuple((np.flatnonzero(binds) + 1).tolist())
        saving = float(saved[binds].sum()) if savings and eased else None
        worth = ""
        if saving is not None:
            amount = f"{rounded(saving)}{currency}" if saving >= _LEAST_SAVING else "next to nothing"
            worth = f"; {eased} would save {amount}"
        found.append(
            Binding(
                limit,
                name,
                steps,
                saving,
                unit,
                f"{holds} {when(plan.conditions, np.flatnonzero(binds))}{worth}.",
            )
        )

    for r in np.flatnonzero(tight.any(axis=0)):
        kind, name = limits.rows[r].kind, limits.rows[r].name
        holds = kind.binds.format(name=kind.label(name))
        saved = of_limits[:, r] / kind.reported(limits.rows[r], plan.flow)
        eased = kind.eased_by if kind.can_be_eased(limits.rows[r], plan.conditions) else ""
        add(kind.name, name, kind.unit, tight[:, r], saved, holds, eased)
    of_pumps = (
        ("capacity", "m", runs & (spare < _AT_FULL_SPEED), of_heads),
        (
            "max_flow",
            "m3/h",
            runs & (plan.flow > field.max_flow - _NEAR * FLOW_TOLERANCE),
            of_flows.clip(0) / HOUR,
        ),
        ("cannot_lift", "m", ours & ~runs & (spare < 0), of_heads),
    )
    for i, pump in enumerate(field.site.pumps):
        for limit, unit, binds, saved in of_pumps:
            if binds[:, i].any():
                holds, eased = _PUMP_BINDS[limit]
                add(limit, pump.name, unit, binds[:, i], saved[:, i], holds.format(name=pump.name), eased)
    return tuple(found)
