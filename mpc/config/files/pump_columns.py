"""What the columns of a pump's data sheet hold."""

from typing import NamedTuple

import numpy as np

from mpc.config.files.tables.headings import mentions_unit, says
from mpc.config.files.tables.table import Table
from mpc.units import Array

_WORDS = {
    "efficiency": r"eff(?!ekt)\w*|eta\d?|η\w*|\w*(?:wirkungsgrad|virkningsgrad|verkningsgrad)|rendement",
    "flow": r"q|flow\w*|capacity|discharge|förderstrom|volumenstrom|fördermenge|ydelse|d[eé]bi\w*",
    "head": r"h|head|tdh|lift|pressure|förderhöhe|løftehøjde|hauteur|opvoerhoogte",
}
_POWER = r"p[12]?|power|\w*leistung\w*|\w*effekt"


class FileCurve(NamedTuple):
    """One quantity against flow, with a value for each row of the table: NaN where it has none."""

    label: str
    meaning: str
    flows: Array
    values: Array

    @property
    def points(self) -> list[tuple[float, float]]:
        given = ~np.isnan(self.flows + self.values)
        return list(zip(self.flows[given].round(9).tolist(), self.values[given].tolist(), strict=True))

    def at(self, flows: Array) -> Array:
        return np.asarray(np.interp(flows, *np.array(sorted(self.points)).T))


def meaning_of(label: str) -> str | None:
    """Flow, head, efficiency or power; None for anything else."""
    if says(label, "npsh\\w*|drawdown"):
        return None
    has_power_unit = mentions_unit(label, "power")
    if has_power_unit and says(label, _POWER):
        return "power"
    if mentions_unit(label, "flow"):
        return "flow"
    found = next((meaning for meaning, words in _WORDS.items() if says(label, words)), None)
    is_bare_power = says(label, "p[12]") and not mentions_unit(label, "head")  # P1 may also be a pressure
    return found or ("power" if has_power_unit or is_bare_power else None)


def text_columns(table: Table) -> list[int]:
    return [n for n in range(len(table.headings)) if not table.is_numeric(n) and table.sample(n)]
