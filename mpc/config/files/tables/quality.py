"""Columns that say whether the values beside them can be trusted."""

import re
from collections.abc import Collection, Sequence
from itertools import compress, islice

import numpy as np

from mpc.config.files.tables.headings import plain, says, without_unit
from mpc.config.files.tables.stamps import split_stamp
from mpc.config.files.tables.table import Table
from mpc.config.keys.base import shown
from mpc.units import Mask

_VALIDITY = r"valid(?:ity)?|good|gültig\w*"
_QUESTIONABLE = "questionable"  # under this heading, true is bad
_QUALITY = (
    rf"{_VALIDITY}|(?:opc|data)?quality(?:detail|code)?|qual|qualifiers?|qualit[äéà]t?|kvalitet|kwaliteit"
    rf"|{_QUESTIONABLE}|qualification|kwaliteitsoordeel|calidad|qc|status[ _]?code|(?<=\d_)cd"
)
# These may as well tell a pump's state or a change of clock, unless they are the whole heading.
_STATUS = "status|flags?|state|remarks?|bijzonderheid"
_GOOD = re.compile(
    r"good.*|ok|valid|gut|gültig|god|goed(?:gekeurd)?|bon(?:ne)?|approved|provisional|(?:un)?checked|actual"
    r"|measured|normal|normale waarde|correcte|final|[ap]|"
)
_BAD = re.compile(
    r"(?:bad|uncertain|invalid|schlecht|ungültig|unsicher|ugyldig|dårlig).*|not (?:ok|good|valid|connected)"
    r"|suspect|questionable|doubtful|missing|no ?data|stale|rejected|unreliable|afgekeurd|mauvais\w*"
    r"|incorrecte?|incertaine?|hiaat.*"
    r"|(?:comm\w*|sensor|device|i/o)[ _]?(?:fail\w*|error|fault|timeout|lost)|out[ _]of[ _](?:range|service)"
)
_FAILED = re.compile(r"error|fault\w*|fail\w*|fehler|fejl|poor|offline|false|no|nok")
_MOST_MARKS = 20  # a column with more distinct texts holds no marks
_OPC_GOOD = range(192, 256)  # OPC Classic's quality byte
_UA_UNCERTAIN = 2**30  # OPC UA's status codes are uncertain or bad from here on


def _code(cell: str) -> int | None:
    if re.fullmatch(r"0x[0-9a-f]{1,8}", cell):
        return int(cell, 16)
    return int(cell) % 2**32 if re.fullmatch(r"-?[0-9]{1,10}", cell) else None


class QualityColumns:
    """A table's columns of quality. `good` are the marks of a good value, if the user has named them."""

    def __init__(self, table: Table, good: Sequence[str] | None) -> None:
        self._table, self._good = table, good and {plain(mark) for mark in good}
        self._words = [_words(heading) for heading in table.headings]
        self.columns = [n for n in range(len(table.headings)) if self._is_quality(n)]
        self._qualified = {n: self._qualified_by(n) for n in self.columns}
        self._verdicts: dict[int, Mask | None] = {}

    def rejected(self, column: int) -> Mask:
        """The rows whose value in this column is marked as not good. They are noted."""
        table, own = self._table, self._columns_for(column)
        verdicts = {n: verdict for n in own if (verdict := self._verdict(n)) is not None}
        for n in own if not verdicts else ():
            marks = ", ".join(map(shown, sorted(set(table.cells(n)))[:8]))
            if self._good:
                cause = f"no row under {table.listed([n])} has a mark that good_quality names"
                raise table.error(cause, f"Name those of good values among {marks}")
            if len(set(compress(table.cells(n), table.cells(column)))) > 1:
                cause = f"the marks under {table.listed([n])} are not known ({marks}), and all rows were used"
                table.warn(cause, 'Name those of good values with good_quality = ["MARK"]')
        rejected = np.zeros(len(table.lines), dtype=bool)
        for n, verdict in verdicts.items():
            rejected |= verdict
            if verdict.any():
                first = verdict.argmax()
                table.note(
                    f"{verdict.sum()} of {len(verdict)} rows count as not measured, by {table.listed([n])}; "
                    f"the first is {table.row_text(first)}, marked {shown(table.cells(n)[first])}"
                )
        return rejected

    def _is_quality(self, column: int) -> bool:
        heading, sample = self._table.headings[column], set(map(plain, self._table.sample(column)))
        if any(
            re.fullmatch(r"-?\d+[.,]\d+", cell) or (len(cell) > 10 and split_stamp(cell)) for cell in sample
        ):
            return False
        if says(heading, _QUALITY) or re.fullmatch(_STATUS, plain(heading)):
            return not says(heading, "from|to|until")
        # Under any heading, the words Good and Bad are marks of quality.
        if len(sample) < _MOST_MARKS and not self._table.is_numeric(column):
            sample = set(map(plain, set(self._table.cells(column))))
        return (
            bool(sample - {"bad", "invalid", ""})
            and any(re.match(r"good\b|(?:bad|uncertain|invalid)$", cell) for cell in sample)
            and all(_GOOD.fullmatch(cell) or _BAD.fullmatch(cell) for cell in sample)
        )

    def _columns_for(self, column: int) -> list[int]:
        return [n for n in self.columns if n != column and column in self._qualified[n]]

    def _qualified_by(self, quality: int) -> Collection[int]:
        """The columns that share its name; else the one before it, if each has its own; else all."""
        headings = self._table.headings
        values = sorted(set(range(len(headings))) - set(self.columns))
        if own := _words(re.sub(rf"(?:{_QUALITY}|{_STATUS})(?![^\W_])", " ", plain(headings[quality]))):
            namesakes = [n for n in values if self._words[n][: len(own)] == own]
            exact = [n for n in namesakes if _words(without_unit(headings[n])) == own]
            if namesakes:
                return exact or namesakes
        are_apart = self.columns[-1] - self.columns[0] >= len(self.columns)
        names = [headings[n] for n in self.columns]
        if are_apart or len(set(names)) < len(names):
            return list(islice((n for n in values[::-1] if n < quality and self._table.is_numeric(n)), 1))
        return values

    def _verdict(self, column: int) -> Mask | None:
        """Which rows are not good; None if the marks are not understood."""
        if column not in self._verdicts:
            cells = self._table.cells(column)
            marks = {cell: plain(cell) for cell in set(cells)}
            bad = self._bad_marks(self._table.headings[column], set(marks.values()))
            self._verdicts[column] = None if bad is None else np.array([marks[cell] in bad for cell in cells])
        return self._verdicts[column]

    def _bad_marks(self, heading: str, marks: set[str]) -> set[str] | None:
        if self._good:
            return marks - self._good if marks & self._good else None
        if says(heading, _QUESTIONABLE):
            return marks & {"true", "yes", "1", "-1"}
        codes = {mark: code for mark in marks if (code := _code(mark)) is not None}
        if codes and says(heading, _VALIDITY):
            return {mark for mark, code in codes.items() if code != 1} if 1 in codes.values() else None
        if _OPC_GOOD[0] in codes.values():
            return {mark for mark, code in codes.items() if code not in _OPC_GOOD}
        if any(code >= _UA_UNCERTAIN for code in codes.values()):
            return {mark for mark, code in codes.items() if code >= _UA_UNCERTAIN}
        # Beside "Running", "Fault" is a pump's state, and its flow of zero is true.
        is_quality = says(heading, _QUALITY) or bool(marks & {"ok", "good", "valid"})
        bad = {mark for mark in marks if _BAD.fullmatch(mark) or (is_quality and _FAILED.fullmatch(mark))}
        unknown = {mark for mark in marks - bad if not _GOOD.fullmatch(mark) and mark not in ("true", "yes")}
        if unknown and bad and len(marks - bad) > 1:
            cause = f"the mark {shown(min(unknown))} under {shown(heading)} is not known, and counts as good"
            self._table.warn(cause, 'Name the marks of good values with good_quality = ["MARK"]')
        return bad if bad or not unknown else None


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(heading))
