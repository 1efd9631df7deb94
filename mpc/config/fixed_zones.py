"""Time zones that are a fixed offset from UTC."""

import re
from datetime import timedelta, timezone

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+−]) ?(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


def fixed_zone(text: str) -> timezone | None:
    """The zone that "UTC+1", "GMT-05:00" or "+0530" names."""
    if (match := _OFFSET.fullmatch(text.strip())) is None:
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(offset if match[1] == "+" else -offset)
