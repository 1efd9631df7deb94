"""The signals in a history's table: one for each column, or for each tag where a row holds one reading."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mpc.commission.fit.column_map import ColumnMap
from mpc.commission.fit.column_meaning import Label, Meaning, meaning_of, unit_of
from mpc.commission.fit.history import FLOWS, Measure, Signal, listed
from mpc.config.errors import InputError, Mistake
from mpc.config.files.tables.headings import mentions_unit, says, unit_in
from mpc.config.files.tables.quality import QualityColumns
from mpc.config.files.tables.stated_unit import unit_columns, unit_texts
from mpc.config.files.tables.table import Table
from mpc.config.keys.base import shown
from mpc.config.site import Site
from mpc.units import SAME_TIME, Array, Indexes, Quantity

_MOST_TAGS = 2000  # a column with more distinct texts holds no names of tags
_QUANTITIES: dict[Measure, Quantity] = {
    "flow": "flow",
    "pump_flow": "flow",
    "head": "head",
    "outlet_head": "head",
    "level": "head",
}


class HistoryColumns:
    """`unused` has the headings and tags with numbers that are no measurement of the site."""

    def __init__(
        self, site: Site, table: Table, mapping: ColumnMap, good_quality: Sequence[str] | None
    ) -> None:
        self._site, self._table, self._mapping = site, table, mapping
        self._quality = QualityColumns(table, good_quality)
        self.unused: list[str] = []

    def signals(self, times: Array, time_columns: Collection[int]) -> list[Signal]:
        table, targets = self._table, self._mapping.targets(self._table.headings)
        labels = {
            n: Label(heading, targets.get(heading), partial(_unit_texts, heading, lambda: table, n))
            for n, heading in enumerate(table.headings)
            if n not in time_columns and (n not in self._quality.columns or heading in targets)
        }
        numeric = [n for n in labels if table.is_numeric(n)]
        if meanings := self._meanings(labels):
            signals = [self._by_column(meaning, times, n) for n, meaning in meanings.items()]
            self.unused += [table.headings[n] for n in numeric if n not in meanings]
        else:
            numeric = [n for n in numeric if not table.is_label(n)]
            numeric.sort(key=lambda n: not says(table.headings[n], "value|wert|værdi|waarde|valeur"))
            of_tags = [n for n in labels if numeric and n not in numeric]
            signals = [signal for n in of_tags for signal in self._by_tag(times, n, numeric[0])]
            self.unused += [] if of_tags else [table.headings[n] for n in numeric]
        if self.unused:
            table.note(f"not used: {listed(self.unused)}; see --map")
        return signals

    def _trusted(self, column: int) -> Array:
        return np.where(self._quality.rejected(column), np.nan, self._table.numbers(column, skip_text=True))

    def _by_column(self, meaning: Meaning, times: Array, column: int) -> Signal:
        signal = meaning.signal(times, self._trusted(column))
        if signal.measure not in FLOWS or not (lost := np.isnan(signal.values)).any():
            return signal
        lost &= np.array([bool(cell) for cell in self._table.cells(column)])  # a blank may be no change
        return replace(signal, lost=np.append(times[lost], times.max() + SAME_TIME))

    def _by_tag(self, times: Array, tag_column: int, value_column: int) -> Iterator[Signal]:
        names, tag = np.unique(np.array(self._table.cells(tag_column), dtype=object), return_inverse=True)
        targets, rows_of = self._mapping.targets(names[:_MOST_TAGS]), _RowsOfTags(self._table, tag)
        labels = {
            n: Label(name, targets.get(name), partial(_unit_texts, name, partial(rows_of, n), value_column))
            for n, name in enumerate(names[:_MOST_TAGS])
        }
        if meanings := self._meanings(labels):
            values = self._trusted(value_column)
            self.unused += [label.text for n, label in labels.items() if n not in meanings]
            for n, meaning in meanings.items():
                signal = meaning.signal(times[tag == n], values[tag == n])
                lost = signal.times[np.isnan(signal.values)]
                yield replace(signal, lost=np.append(lost, times.max() + SAME_TIME))

    def _meanings(self, labels: Mapping[int, Label]) -> dict[int, Meaning]:
        """Of the labels that are used. One refusal names all that are unclear."""
        found: dict[int, Meaning] = {}
        mistakes: list[Mistake] = []
        for n, label in labels.items():
            try:
                if meaning := meaning_of(self._site, label):
                    self._compare_units(label, meaning)
                    found[n] = meaning
            except InputError as error:
                mistakes += error.mistakes
        alike = defaultdict(list)
        for n, meaning in found.items():
            alike[meaning.measure, meaning.index].append(n)
        used = {}
        for (measure, _), group in alike.items():
            chosen = [n for n in group if found[n].is_reading] or group
            if len(chosen) > 1:
                mistakes += self._ambiguity([labels[n] for n in chosen], measure, found[chosen[0]].is_reading)
            used[chosen[0]] = found[chosen[0]]
        if mistakes:
            raise InputError(dict.fromkeys(mistakes))
        self._tell_assumptions([(labels[n].text, meaning) for n, meaning in used.items()])
        return used

    def _ambiguity(
        self, labels: Sequence[Label], measure: Measure, are_readings: bool
    ) -> tuple[Mistake, ...]:
        cause = f"{' and '.join(shown(label.text) for label in labels)} hold the same {measure}"
        remedy = 'Keep the measured value or its mean, and leave out each other with --map "HEADING=ignore"'
        if not are_readings:
            remedy = "None is the measured value or its mean: export one of those"
        return self._table.error(cause, remedy).mistakes

    def _tell_assumptions(self, used: Sequence[tuple[str, Meaning]]) -> None:
        for unit in dict.fromkeys(meaning.stated_unit for _, meaning in used if meaning.stated_unit):
            headings = [heading for heading, meaning in used if meaning.stated_unit == unit]
            self._table.note(f"read in {unit}, as the file says: {listed(headings)}")
        if headings := [heading for heading, meaning in used if not meaning.is_reading]:
            cause = f"a minimum, maximum, deviation or set point was taken as measured: {listed(headings)}"
            self._table.warn(cause, "Export the measured values or their means")

    def _compare_units(self, label: Label, meaning: Meaning) -> None:
        """The file may name another unit than --map does, or than the name of a tag."""
        quantity = _QUANTITIES.get(meaning.measure)
        if quantity is None or meaning.factor is None or meaning.stated_unit:
            return
        used, units = (
            unit_of(quantity, meaning.factor),
            (unit_in(t, quantity) for t in label.unit_texts(quantity)),
        )
        if stated := next((unit for unit in units if unit not in (None, used)), None):
            says_so = f"the file says that {shown(label.text)} is in {stated}"
            remedy = 'If the file is right, use --map with no unit, as in "FT101=W1.flow"'
            if label.target and not self._mapping.names_whole(label.text):
                remedy += "; if it is wrong, give the whole heading"
                raise InputError.at("--map", f"{says_so}, but {shown(label.target)} is in {used}", remedy)
            self._table.warn(f"{says_so}, but it was read in {used}", remedy)


class _RowsOfTags:
    """For each tag, a table with its first row for each unit: quick to search, however long the file."""

    def __init__(self, table: Table, tag: Indexes) -> None:
        kinds = zip(tag.tolist(), *(table.cells(n) for n in unit_columns(table)), strict=True)
        first_rows: dict[tuple[object, ...], int] = {}
        for row, kind in enumerate(kinds):
            first_rows.setdefault(kind, row)
        is_first = np.isin(np.arange(len(tag)), list(first_rows.values()))
        self._table, self._tag = table.rows(is_first), tag[is_first]

    def __call__(self, tag: int) -> Table:
        return self._table.rows(self._tag == tag)


def _unit_texts(name: str, rows: Callable[[], Table], column: int, quantity: Quantity) -> list[str]:
    """What a heading or a tag's name says of its unit, or else the table."""
    # Its first word is a name, as in "M 1" and "FT 101", which are not in metres and feet.
    table, after_name = rows(), re.sub(r"^[^\W_]+", "", name)
    is_heading = name == table.headings[column]
    own = [after_name] if mentions_unit(after_name, quantity) else []
    if is_heading and not own and mentions_unit(name, quantity):
        headings = (*table.headings[:column], after_name, *table.headings[column + 1 :])
        table = replace(table, headings=headings)
    texts = {unit_in(text, quantity): text for text in (*own, *unit_texts(table, column, quantity))}
    return own if own and is_heading else list(texts.values())
