"""The time zone that a table states: in a heading, above or below the table, or in a column of its own."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from mpc.config.files.tables.headings import ZONE_WORDS, says
from mpc.config.files.tables.stamps import is_zone
from mpc.config.files.tables.table import Table
from mpc.config.fixed_zones import fixed_zone
from mpc.config.keys.base import shown

# The Australian market operator stamps each interval with its end, on a clock that stays at UTC+10.
AEMO_HEADING = "SETTLEMENTDATE"
_AEMO_ZONE = timezone(timedelta(hours=10))
# Markets write CET for the local clock. Gauging services write MEZ for one that stays on winter time.
_ZONES: dict[str, tzinfo] = {
    "cet|cest|mesz": ZoneInfo("Europe/Brussels"),
    "mez": timezone(timedelta(hours=1)),
    "eet|eest": ZoneInfo("Europe/Helsinki"),
    "wet|bst": ZoneInfo("Europe/London"),
    "dk": ZoneInfo("Europe/Copenhagen"),
}
_REGION = r"(?:Europe|America|Asia|Africa|Australia|Pacific|Atlantic)(?:/\w+)+"
# These name a zone wherever they stand. Others, such as WET and WEST, do so only behind a label.
_SURE_NAME = re.compile(rf"\b(?:UTC|GMT|MES?Z|CES?T|EES?T|{_REGION})\b.*")
_LABELLED = re.compile(
    rf"\b(?:(?:{ZONE_WORDS})\b|time(?:stamp)?s (?:are )?(?:given |shown )?in\b)[\s\"':=;,|]*(\S.*)",
    re.IGNORECASE,
)
# "Standard time" behind a capitalised word is Windows' name for a zone that has summer time.
_WINTER_TIME = re.compile(
    r"(?i:\b(?:winter ?(?:time|zeit|tijd)|normal(?:zeit|tid)|vintertid|heure d.hiver|local standard time"
    r"|(?:no|without|ohne|keine|uden) (?:dst|daylight.saving|summer ?time|sommer(?:zeit|tid)))|"
    r"\b(?:dst|daylight.savings?(?: time)?|sommerzeit)\W+(?:off|no|false|disabled|aus|nein)\b)"
    r"|\bstandard time|[:=;,] *Standard [Tt]ime"
)
_SUMMER_TIME = r"summer ?time|sommer(?:zeit|tid)|zomertijd|heure d.été"


def zone_in(text: str) -> tzinfo | None:
    """The zone that a heading or a remark names."""
    if offset := re.search(r"(?:UTC|GMT) ?[-+−] ?\d\d?(?::?[0-5]\d)?", text):
        return fixed_zone(offset[0])
    if says(text, "utc|gmt") and not says(text, "bst"):
        return UTC
    if named := re.search(_REGION, text):
        try:
            return ZoneInfo(named[0])
        except (KeyError, ValueError, OSError):
            return None
    return next((zone for words, zone in _ZONES.items() if says(text, words)), None)


def choose_zone(table: Table, heading: str, by_key: tzinfo | None, site_zone: tzinfo) -> tzinfo:
    """The zone of the times under a heading, where their cells name no offset."""
    in_heading = _AEMO_ZONE if heading == AEMO_HEADING else zone_in(heading)
    remarks = _zone_remarks(table)
    stated = in_heading or _zone_of_remarks(remarks, site_zone)
    if _says_winter_time(f"{heading}\n{table.surroundings}"):
        stated = timezone(min(_offsets(stated or site_zone)))
    if by_key:
        zone = UTC if in_heading == UTC else by_key
        if stated and not _agree(stated, by_key):
            table.note(f"the file says {stated} and timezone says {by_key}; the times were read in {zone}")
        return zone
    if zone_column(table) is not None:
        return stated or site_zone
    abbreviations = [word for word in re.findall(r"\b[A-Z]{1,3}[SD]T\b", heading) if is_zone(word)]
    if stated is None:
        if unknown := " and ".join(map(shown, [*abbreviations, *remarks][:2])):
            table.note(f"the times were read in {site_zone}; if {unknown} is another zone, set timezone")
    elif heading == AEMO_HEADING:
        if not _agree(stated, site_zone):
            table.note(f"the times were read in {stated}, its market's time; timezone names another")
    elif name := _name_with_two_meanings(heading if in_heading else " ".join(remarks)):
        table.note(
            f"{name} is used both with and without summer time, and was read as {stated}; "
            "timezone names another"
        )
    elif stated != in_heading and not _agree(stated, site_zone):
        table.note(f"the times were read in {stated}, which the file names; timezone names another")
    return stated or site_zone


def zone_column(table: Table) -> int | None:
    """A column of abbreviations such as EST and EDT, or of offsets."""
    for column, heading in enumerate(table.headings):
        first = table.sample(column)[:1]
        is_named = says(heading, ZONE_WORDS) or any(map(_SURE_NAME.match, first))
        if is_named and all(map(is_zone, set(table.cells(column)))):
            return column
    return None


def _zone_remarks(table: Table) -> list[str]:
    """The texts around the table that may name its zone. Those behind a label count before the others."""
    # A zone behind a time of day belongs to that time, such as that of the export.
    text = re.sub(r"\d:\d\d(?: ?[AP]M)? ?\(?(?:UTC|GMT|[A-Z]{1,3}[TZ]\b)", "", table.surroundings)
    lines = text.split("\n")
    labelled = [match[1] for line in lines if (match := _LABELLED.search(line))]
    for column, heading in enumerate(table.headings):
        if says(heading, ZONE_WORDS) and zone_in(heading) is None:
            labelled += [cell for cell in dict.fromkeys(table.sample(column)) if not cell[0].isdigit()]
    unlabelled = [match[0] for line in lines if (match := _SURE_NAME.search(line))]
    unlabelled += filter(is_zone, re.findall(r"\b(?!WEST)[A-Z]{1,2}[SD]T\b", text))
    return list(dict.fromkeys(remark.strip('",; \t') for remark in labelled or unlabelled))


def _zone_of_remarks(remarks: list[str], site_zone: tzinfo) -> tzinfo | None:
    """None unless they name exactly one."""
    zones = {zone for text in remarks if (zone := zone_in(text) or fixed_zone(text))}
    if len(zones) != 1:
        return None
    zone = zones.pop()
    # Windows names a zone that has summer time by its winter offset: "(UTC+01:00) Amsterdam, Berlin".
    if re.search(r"\d\d:\d\d\) ?[A-Z]", remarks[0]) and min(_offsets(site_zone)) == min(_offsets(zone)):
        return site_zone
    return zone


def _says_winter_time(text: str) -> bool:
    """Whether the clock is said to stay on winter time. "Winter time/summer time" says the opposite."""
    return any(
        _WINTER_TIME.search(line)
        and not says(_WINTER_TIME.sub("", line), f"{_SUMMER_TIME}|daylight|mesz|cest")
        for line in text.split("\n")
    )


def _name_with_two_meanings(text: str) -> str | None:
    """The name of a winter time that stands alone, as in "MEZ" but not in "MEZ/MESZ" or "MEZ (UTC+1)"."""
    names = re.findall(r"\b(?:MES?Z|CES?T|EES?T|UTC|GMT)\b", text)
    return names[0] if names in (["MEZ"], ["CET"], ["EET"]) else None


def _offsets(zone: tzinfo) -> list[timedelta]:
    """In January and in July."""
    year = datetime.now(UTC).year
    return [datetime(year, month, 15, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)]


def _agree(one: tzinfo, other: tzinfo) -> bool:
    return _offsets(one) == _offsets(other)
