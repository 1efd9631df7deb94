"""Writes the typed cells of workbooks and JSON as lines of text, so that one reader serves every format."""

import re
from collections.abc import Iterable
from datetime import datetime, time, timedelta

SEPARATOR = "\t"
_NOT_PRINTABLE = re.compile(r"[\x00-\x1f\ud800-\udfff]")
_HALF_A_SECOND = timedelta(milliseconds=500)  # a spreadsheet's 13:00 may be stored as 12:59:59.999


def line_of(values: Iterable[object]) -> str:
    texts = ('"' + text.replace('"', '""') + '"' if '"' in text else text for text in map(text_of, values))
    return SEPARATOR.join(texts).rstrip(SEPARATOR)


def text_of(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal shows that the point in 1.234 does not part thousands.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime):
        return (min(value, value.replace(year=9998, day=1)) + _HALF_A_SECOND).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, minutes=value.minute, hours=value.hour)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return _NOT_PRINTABLE.sub(" ", str(value))
