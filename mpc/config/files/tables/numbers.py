"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

import numpy as np

from mpc.config.files.tables.currencies import CODES
from mpc.units import Array

# What loggers write for a failed reading.
NO_READING = (-999.0, -9999.0, -99999.0, -999999.0, -32768.0, -999999999.0, 999999999.0)
_MISSING = re.compile(
    r"|[-–—?*.]+|n[/.]?[ae]\.?|nan|null|none|bad|missing|no ?data|#\S+"
    # What historians and loggers write in place of a value.
    r"|bad (?:input|data|quality)|i/o timeout|comm fail|shutdown|pt created|scan off|intf shut|calc failed"
    r"|\(null\)|error|invalid|unavailable|unknown|eqp|ice|mnt|dry",
    re.IGNORECASE,
)
# Only a currency or a unit may touch a number: QLD1 is a name.
_MONEY = rf"[€$£]|kr\.?|{'|'.join(CODES)}"
_NUMBER_WITH_UNIT = re.compile(
    rf"(?P<sign>[-+(]?)(?:{_MONEY})?(?P<inner>-?)"
    r"(?P<digits>[\d.,]*\d[.,]?(?:[eE][-+]?\d+)?)"
    rf"(?:{_MONEY}|%|[msdh]|min|[cm]m|ft|m?bar|kPa|Hz|(?i:gpm|mgd|cfs|psi)|(?:m[3³]|[lL]|{_MONEY})/\w+)?(?P<after>[-)]?)"
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "’": None, "'": None, "=": None, '"': None})
_PLAIN |= {0xFF00 + n: chr(0x20 + n) for n in range(8, 26)}  # full-width digits, signs and marks
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ",."}
_OTHER = {".": ",", ",": "."}


def _match_number(cell: str) -> re.Match[str] | None:
    return _NUMBER_WITH_UNIT.fullmatch(
        re.sub(r"(?<=\d)\s(?=\d{3}(?!\d))|(?<!\d)\s+|\s+(?!\d)", "", cell.translate(_PLAIN))
    )


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def is_number(cell: str) -> bool:
    match = _match_number(cell)
    return match is not None and any(_digits(match["digits"], decimal) for decimal in ".,")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, if any: 1,234 and 1.234 prove nothing."""
    for cell in cells:
        if ("," in cell or "." in cell) and (match := _match_number(cell)):
            possible = [decimal for decimal in ".," if _digits(match["digits"], decimal)]
            if len(possible) == 1:
                return possible[0]
    return None


def _digits(text: str, decimal: str) -> str | None:
    """As Python writes it; None if it is no number under this decimal mark."""
    whole, _, fraction = text.partition(decimal)
    other = _OTHER[decimal]
    if decimal in fraction or other in fraction or (other in whole and not _GROUPED[other].fullmatch(whole)):
        return None
    return f"{whole.replace(other, '')}.{fraction}" if fraction else whole.replace(other, "")


def _number(cell: str, decimal: str) -> float:
    """NaN for a cell that says "no value", and infinity for one that cannot be read."""
    if is_missing(cell):
        return np.nan
    match = _match_number(cell)
    # A lone 3.5 among decimal commas can mean only one thing.
    digits = match and (_digits(match["digits"], decimal) or _digits(match["digits"], _OTHER[decimal]))
    if not match or not digits or (match["sign"] == "(") != (match["after"] == ")"):
        return np.inf
    return (
        -float(digits) if match["sign"] in ("-", "(") or match["inner"] or match["after"] else float(digits)
    )


def parse_numbers(joined: str, cell_end: str, decimal: str) -> Array:
    """Cells joined into one text, as `_number` reads each; at once where all are plain."""
    if _OTHER[decimal] not in joined and "_" not in joined:
        try:
            return np.array([float(cell or "nan") for cell in joined.replace(decimal, ".").split(cell_end)])
        except ValueError:
            pass
    cells = joined.split(cell_end)
    read = {cell: _number(cell, decimal) for cell in set(cells)}
    return np.array([read[cell] for cell in cells])
