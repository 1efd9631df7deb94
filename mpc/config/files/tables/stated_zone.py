"""The time zone that a table states: in a heading, above the table, or in a column of its own."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from mpc.config.files.tables.headings import says, zone_in
from mpc.config.files.tables.stamps import is_zone
from mpc.config.files.tables.table import Table
from mpc.config.keys.base import shown

# The Australian market operator stamps each interval with its end, on a clock that stays at UTC+10.
AEMO_HEADING = "SETTLEMENTDATE"
_AEMO_ZONE = timezone(timedelta(hours=10))
_ZONE_WORDS = r"time[ _]?zone|tz|zeitzone|tidszone|tijdzone|utc[ _]?offset"
_TIMES_ARE = r"time(?:stamp)?s (?:are )?(?:given |shown )?(?:in|UTC|GMT)"


def choose_zone(table: Table, heading: str, by_key: tzinfo | None, site_zone: tzinfo) -> tzinfo:
    """The zone of the times under a heading, where their cells name no offset."""
    in_heading = _AEMO_ZONE if heading == AEMO_HEADING else zone_in(heading)
    stated = in_heading or _in_title(table, site_zone)
    if not (by_key or stated) and (unknown := _unknown_zone(table, heading)):
        table.note(f"the times were read in {site_zone}; if {shown(unknown)} is another zone, set timezone")
    if by_key is None or stated is None:
        if stated and not zone_in(heading) and not _agree(stated, site_zone):
            source = "its market's time" if in_heading else "which the file names"
            table.note(f"the times were read in {stated}, {source}; timezone names another")
        return by_key or stated or site_zone
    zone = UTC if in_heading == UTC else by_key
    if not _agree(stated, by_key):
        table.note(f"the file says {stated} and timezone says {by_key}; the times were read in {zone}")
    return zone


def zone_column(table: Table) -> int | None:
    """A column of abbreviations such as EST and EDT, or of offsets."""
    named = (n for n, heading in enumerate(table.headings) if says(heading, _ZONE_WORDS))
    return next((n for n in named if all(map(is_zone, set(table.cells(n))))), None)


def _unknown_zone(table: Table, heading: str) -> str | None:
    """A name such as EST or "Eastern Standard Time" is used both with and without summer time."""
    if labelled := re.search(rf"\b(?:{_ZONE_WORDS})\W*[:=]\W*(\w.*)", table.title, re.IGNORECASE):
        return labelled[1].strip('",; \t')
    words = re.findall(r"\b[A-Z]{1,2}[SD]T\b", f"{heading} {table.title}")
    return next(filter(is_zone, words), None)


def _offsets(zone: tzinfo) -> list[timedelta]:
    """In January and in July."""
    year = datetime.now(UTC).year
    return [datetime(year, month, 15, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)]


def _agree(one: tzinfo, other: tzinfo) -> bool:
    return _offsets(one) == _offsets(other)


def _in_title(table: Table, site_zone: tzinfo) -> tzinfo | None:
    # An offset behind a time of day belongs to that time, such as that of the export.
    title = re.sub(r"\d:\d\d(?: ?[AP]M)? ?\(?(?:UTC|GMT)", "", table.surroundings)
    labelled = re.search(rf"\b(?:{_ZONE_WORDS}|{_TIMES_ARE})\b.*", title, re.IGNORECASE)
    texts = [labelled[0]] if labelled else re.findall(r"(?:UTC|GMT) ?[-+−] ?\d.*", title)
    zones = {zone for text in texts if (zone := zone_in(text))}
    if len(zones) != 1:
        return None
    zone = zones.pop()
    # Windows names a zone that has summer time by its winter offset: "(UTC+01:00) Amsterdam, Berlin".
    if re.search(r"\d\d:\d\d\) ?[A-Z]", texts[0]) and min(_offsets(site_zone)) == min(_offsets(zone)):
        return site_zone
    return zone
