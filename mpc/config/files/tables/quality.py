"""Columns that say whether the values beside them can be trusted."""

import re
from collections.abc import Collection, Sequence
from itertools import compress, islice

import numpy as np

from mpc.config.files.tables.headings import mentions_unit, plain, says, without_unit
from mpc.config.files.tables.stamps import split_stamp
from mpc.config.files.tables.table import Table
from mpc.config.files.tables.times import stamp_columns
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
# These hold marks only after the name of another column, or with OPC's codes: Q is also a flow.
_SUFFIX = "q|qf|qu|flags?"
# These two only add to a column of quality: they say what is bad, and nothing of the other rows.
_COMMENT = r"comments?|notes?|bemerkung(?:en)?|kommentar\w*|bemærkning\w*|opmerking\w*|commentaires?"
_ERROR = r"err(?:or)?s?|fehler|fejl|bad|invalid|(?:sensor|meter|signal|comms?)[ _]?(?:error|fault|fail\w*)"
_NO_ERROR = re.compile(r"0|0x0+|false|no|n|none|ok|no error|-|")
_GOOD = re.compile(
    r"good.*|ok|valid|gut|gültig|god|goed(?:gekeurd)?|bon(?:ne)?|approved|provisional|(?:un)?checked|actual"
    r"|measured|normal|normale waarde|correcte|final|[ap]|"
)
_BAD = re.compile(
    r"(?:bad|uncertain|invalid|schlecht|ungültig|unsicher|ugyldig|dårlig).*|not (?:ok|good|valid|connected)"
    r"|suspect|questionable|doubtful|missing|no ?data|stale|rejected|unreliable|afgekeurd|mauvais\w*"
    r"|incorrecte?|incertaine?|hiaat.*"
    r"|(?:comm\w*|sensor|meter|signal|transmitter|device|i/o)[ _]?(?:fail\w*|error|fault|timeout|lost)"
    r"|out[ _]of[ _](?:range|service)"
)
_FAILED = re.compile(r"error|fault\w*|fail\w*|fehler|fejl|poor|offline|false|no|nok")
_MOST_MARKS = 20  # a column with more distinct texts holds no marks
_MOST_CODES = 5  # distinct numbers, in a column whose heading alone does not prove that it holds marks
_OPC_GOOD = range(192, 256)  # OPC Classic's quality byte
_OPC_CODES = {*range(32), *range(64, 96), *range(192, 196), *range(216, 220)}  # those that it defines
_UA_UNCERTAIN = 2**30  # OPC UA's status codes are uncertain or bad from here on


def _mark(cell: str) -> str:
    """A spreadsheet may write the code 192 as 192.0."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", plain(cell))


def _code(cell: str) -> int | None:
    if re.fullmatch(r"0x[0-9a-f]{1,8}", cell):
        return int(cell, 16)
    return int(cell) % 2**32 if re.fullmatch(r"-?[0-9]{1,10}", cell) else None


class QualityColumns:
    """A table's columns of quality. `good` are the marks of a good value, if the user has named them."""

    def __init__(self, table: Table, good: Sequence[str] | None) -> None:
        self._table, self._good = table, good and {_mark(mark) for mark in good}
        self._words = [_words(heading) for heading in table.headings]
        columns = range(len(table.headings))
        self._main = [n for n in columns if self._is_quality(n) or self._is_suffixed(n)]
        self.columns = [n for n in columns if n in self._main or self._is_comment(n) or self._is_error(n)]
        self._qualified = {n: self._qualified_by(n) for n in self.columns}
        self._verdicts: dict[int, Mask | None] = {}

    def rejected(self, column: int) -> Mask:
        """The rows whose value in this column is marked as not good. They are noted."""
        table, own = self._table, self._columns_for(column)
        verdicts = {n: verdict for n in own if (verdict := self._verdict(n)) is not None}
        for n in own if not verdicts else ():
            marks = ", ".join(map(shown, sorted(set(table.cells(n)))[:8]))
            if self._good_in(n):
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
        heading, sample = self._table.headings[column], set(map(_mark, self._table.sample(column)))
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

    def _has_namesake(self, name: list[str]) -> bool:
        return bool(name) and name in (_words(without_unit(heading)) for heading in self._table.headings)

    def _is_suffixed(self, column: int) -> bool:
        """A heading such as FT1_Q or Flow flag."""
        table, words = self._table, self._words[column]
        if not words or not re.fullmatch(f"{_SUFFIX}|{_STATUS}", words[-1]):
            return False
        marks = set(map(_mark, set(table.cells(column)))) - {""}
        codes = {_code(mark) for mark in marks}
        follows_values = (
            column > 0 and table.is_numeric(column - 1) and column - 1 not in stamp_columns(table)
        )
        if _OPC_GOOD[0] in codes and codes <= _OPC_CODES:
            return follows_values and not mentions_unit(table.headings[column], "flow")
        are_marks = not table.is_numeric(column) or (len(codes) <= _MOST_CODES and None not in codes)
        return bool(re.fullmatch(_SUFFIX, words[-1])) and are_marks and self._has_namesake(words[:-1])

    def _is_comment(self, column: int) -> bool:
        is_named = re.fullmatch(_COMMENT, plain(self._table.headings[column])) is not None
        return is_named and not self._table.is_numeric(column)

    def _is_error(self, column: int) -> bool:
        """A flag of the reading. "Pump error" is none, and an error of 0.2 is an uncertainty."""
        spaced = " ".join(_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self._table.headings[column])))
        match = re.fullmatch(rf"(?:is |has |(.*?) )??(?:{_ERROR})(?: ?(?:code|flag))?", spaced)
        if match is None or (match[1] and not self._has_namesake(match[1].split())):
            return False
        return not any(re.fullmatch(r"-?\d+[.,]\d+", _mark(cell)) for cell in self._table.sample(column))

    def _good_in(self, column: int) -> Collection[str]:
        """The user's marks are those of the column of quality, if there is one."""
        return (self._good if column in self._main or not self._main else None) or ()

    def _columns_for(self, column: int) -> list[int]:
        return [n for n in self.columns if n != column and column in self._qualified[n]]

    def _qualified_by(self, quality: int) -> Collection[int]:
        """The columns that share its name; else the one before it, if each has its own; else all."""
        headings = self._table.headings
        values = sorted(set(range(len(headings))) - set(self.columns))
        marks = rf"(?:{_QUALITY}|{_STATUS}|(?<![^\W_])(?:{_ERROR}|(?:{_SUFFIX})$))(?![^\W_])"
        if own := _words(re.sub(marks, " ", plain(headings[quality]))):
            namesakes = [n for n in values if self._words[n][: len(own)] == own]
            exact = [n for n in namesakes if _words(without_unit(headings[n])) == own]
            if namesakes:
                return exact or namesakes
        alike = (
            self._main
            if quality in self._main
            else [n for n in self.columns if headings[n] == headings[quality]]
        )
        are_apart = any(alike[0] < n < alike[-1] for n in values)
        names = [headings[n] for n in alike]
        if are_apart or len(set(names)) < len(names):
            return list(islice((n for n in values[::-1] if n < quality and self._table.is_numeric(n)), 1))
        return values

    def _verdict(self, column: int) -> Mask | None:
        """Which rows are not good; None if the marks are not understood."""
        if column not in self._verdicts:
            cells = self._table.cells(column)
            marks = {cell: _mark(cell) for cell in set(cells)}
            bad = self._bad_marks(column, set(marks.values()))
            self._verdicts[column] = None if bad is None else np.array([marks[cell] in bad for cell in cells])
        return self._verdicts[column]

    def _bad_marks(self, column: int, marks: set[str]) -> set[str] | None:
        heading = self._table.headings[column]
        if good := self._good_in(column):
            return marks.difference(good) if marks.intersection(good) else None
        if column not in self._main and self._is_error(column):
            clear = set(filter(_NO_ERROR.fullmatch, marks))
            # Many different numbers are the size of an error, and no codes.
            return marks - clear if clear and len(marks) <= _MOST_CODES else None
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
        if column not in self._main:  # free text, in which "bad weather" says nothing of the value
            bad = {mark for mark in bad if not re.match(r"bad(?!$| (?:data|value|reading|quality))", mark)}
        unknown = {mark for mark in marks - bad if not _GOOD.fullmatch(mark) and mark not in ("true", "yes")}
        if unknown and bad and len(marks - bad) > 1:
            cause = f"the mark {shown(min(unknown))} under {shown(heading)} is not known, and counts as good"
            self._table.warn(cause, 'Name the marks of good values with good_quality = ["MARK"]')
        return bad if bad or not unknown else None


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(heading))
