"""What a column's heading says: its words and its unit."""

import re
import unicodedata

from mpc.config.files.tables.currencies import CODES
from mpc.units import DAY, HOUR, MINUTE, UNITS, Quantity, unit_name

_PER = r"[ _]?(?:/|per|pr\.?|pro|_| )?[ _]?"
_CUBIC = r"(?:m[3?\ufffd]|cbm|cubic met(?:er|re)s?)"
_LITRE = r"(?:l|ltr|lit(?:er|re)s?)"
_SECOND, _HOUR, _DAY = r"(?:s|sec|second|sek)", r"(?:h|hr|hour|t|time|std|u)", r"(?:d|day|dag|døgn|tag)"
_DATUMS = "asl|a?msl|a?od|ahd|nap|taw|nn|nhn|ngf|oh|dvr90"
_CENT_WORDS = "cts?|(?:euro?)?cents?|øre|öre|ore|oere|pence|rappen|centimes?|snt|senttiä|grosz[ey]?"
_CENTS = rf"(?:{_CENT_WORDS}|c|p|rp|gr|¢|gbx|usc|eurc)\.?"
_MONEY = (
    f"{'|'.join(CODES).lower()}|euros?|d?kr|kroner|kronor|s?fr|zł|kč|ft|lei|rs|dollars?|pounds?"
    "|(?:us|ca?|au?|nz|r)(?=\\$)"
)
PRICE_WORDS = r"\w*(?:price|pris|preis|prijs|prix)\w*|tariff?|precio|preço|prezzo|cena|hinta|rrp|lb?mp"
TIME_WORDS = "date|dato|datum|time|timestamp|datetime|tid|tidspunkt|zeit|hour|epoch|unix|posix|ts|utc|start"
TOTAL_WORDS = (
    r"(?:sub)?total\w*|sum\w*|min(?:imum)?|max(?:imum)?|mean|average|avg|mittel\w*|gesamt|i alt|count"
)
ZONE_WORDS = (
    r"time[ _]?(?:zone|reference|base|standard)|tz|utc[ _]?offset|zeit(?:zone|bezug|basis|system)"
    r"|tids?(?:zone?|sone)|tijdzone|fuseau(?: horaire)?|(?:zona|huso) horari[ao]|fuso (?:orario|horário)"
    r"|aikavyöhyke|strefa czasowa"
)
_SPELLINGS: dict[Quantity, dict[str, str]] = {
    "flow": {
        "m3/h": f"{_CUBIC}{_PER}{_HOUR}|cmh",
        "m3/s": f"{_CUBIC}{_PER}{_SECOND}|cms",
        "m3/min": f"{_CUBIC}{_PER}min",
        "m3/d": f"{_CUBIC}{_PER}{_DAY}|cmd",
        "l/s": f"{_LITRE}{_PER}{_SECOND}|lps",
        "l/min": f"{_LITRE}{_PER}min|lpm",
        "l/h": f"{_LITRE}{_PER}{_HOUR}",
        "ml/d": f"(?:ml|megalit(?:er|re)s?){_PER}{_DAY}",
        "gpm": f"(?:us)?gpm|gal{_PER}min",
        "mgd": "mgd",
        "cfs": f"cfs|(?:ft3|cubic feet){_PER}{_SECOND}",
    },
    "head": {
        **{name: name for name in UNITS["head"]},
        "m": f"m|met(?:er|re)s?|mwc|mws|mvs|mh2o|m(?:{_DATUMS})",
        "cm": f"cm|cm(?:{_DATUMS})|cmh2o|cmwc|cmws|centimet(?:er|re)s?",
        "mm": "mm|mmh2o|millimet(?:er|re)s?",
        "ft": "ft|feet|fth2o",
    },
    "setting": {"%": "%|pct|percent", "hz": "hz", "fraction": "fraction"},
    "power": {"kw": "kw", "w": "w", "hp": "b?hp"},
    "price": {
        "cents_per_kwh": f"{_CENTS}{_PER}kwh",
        "per_mwh": "[a-z]*mwh[er]?",
        "per_kwh": "[a-z]*kwh",
    },
}
_BRACKETS = re.compile(r"[(\[]([^)\]]*)")
# What may share a unit's brackets.
_HARMLESS = "in|i|per|pr|pro|avg|average|mean|hourly|daily|min|max|total|net|gross"
_TAX = "in[ck]l?|ex|e(?:xc|xk|ksk)l?|vat|tax|moms|mva|mwst|btw|alv|netto|brutto"
_BESIDE_UNIT: dict[Quantity, str] = {
    "flow": "us",
    "head": r"a\.?[sm]\.?l|amsl|msl|a?od|ahd|nap|taw|n?nn|nhn|dvr ?90|navd ?88|dnn|ü|o\.? ?h|h2o|wc|ws|vs|g"
    r"|t\.?o\.?v|above|sea|level|ngvd ?29|ngf",
    "price": f"{_MONEY}|{PRICE_WORDS}|{_TAX}",
}
_OTHER_HEADS = "dm|in|inch(?:es)?|yd|[hm]?pa|atm|(?:m|ft)b(?:gl|gs|toc)"
# What changes a unit's size: wherever it stands, and just before the unit.
_FACTORS = (
    r"thousands?|millions?|tusinde?|tausend|tsd|mio|imperial|imp(?=\W*(?:g|mgd))|[x×*] ?(?:10+|0[.,]0*1)"
    r"|(?<=[(\[])(?:in )?(?:'|1[ ,.']?)?000s?(?=[)\]])"
)
_BEFORE = r"(?<![^\W_])(?<![-–])(?:10{2,}|000|10[36]|1e\d|0[.,]0*1|k|kilo|mega|imp|uk)\.?[ _]?"
_ELAPSED = {
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": MINUTE,
    "h|hrs?|hours?": HOUR,
    "d|days?": DAY,
}


def plain(text: str) -> str:
    """For comparing names: without case, extra spaces, or a difference between ³ and 3."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("^", "").split())


def unguarded(cell: str) -> str:
    """A name that a spreadsheet would take for a formula is exported behind an apostrophe."""
    return re.sub(r"^'(?=[=+@-])", "", cell)


def without_unit(heading: str) -> str:
    return plain(re.sub(r"[(\[][^)\]]*[)\]]", " ", heading))


def _last_field(heading: str) -> str:
    return plain(heading.rpartition(".")[2])


# The ways in which a key may name a column, from the most exact.
NAME_FORMS = (plain, without_unit, _last_field)


def says(heading: str, words: str) -> bool:
    """Whether one of `words`, a pattern, stands in the heading as a word of its own."""
    pattern = rf"(?<![^\W_])(?:{words})(?![^\W_])"
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return any(re.search(pattern, plain(text)) for text in (heading, spaced))


def unit_in(heading: str, quantity: Quantity) -> str | None:
    """The unit that a heading names, as `UNITS` spells it. What stands in brackets counts first.

    None too where something that is not understood may change its size: "1000 m3/d" is not m3/d.
    """
    heading = heading.replace("GBp", "pence")
    if says(heading, _FACTORS):
        return None
    if quantity == "setting" and "%" in heading:
        return None if re.search(f"{_BEFORE}%", plain(heading)) else "%"
    brackets = [*reversed(_BRACKETS.findall(heading))]
    if with_units := [(text, name) for text in brackets if (name := _spelled(text, quantity))]:
        unit = next((name for text, name in with_units if _is_only(text, quantity, name)), None)
    elif (unit := _spelled(heading, quantity)) and _is_qualified(heading, quantity, unit):
        return None
    if unit in ("per_kwh", "per_mwh") and (
        says(heading, _CENT_WORDS) or any(re.fullmatch(_CENTS, plain(text)) for text in brackets)
    ):
        return None
    return unit


def mentions_unit(heading: str, quantity: Quantity) -> bool:
    """Whether there is a unit of this quantity in the heading, understood or not."""
    others = _OTHER_HEADS if quantity == "head" else "$^"
    return _spelled(heading, quantity) is not None or any(
        re.fullmatch(others, plain(text)) for text in _BRACKETS.findall(heading)
    )


def _spelled(text: str, quantity: Quantity) -> str | None:
    return next((name for name, spellings in _SPELLINGS[quantity].items() if says(text, spellings)), None)


def _is_only(text: str, quantity: Quantity, unit: str) -> bool:
    """Whether all that stands beside the unit is known to leave its size alone."""
    known = f"{_SPELLINGS[quantity][unit]}|{_HARMLESS}|{_BESIDE_UNIT.get(quantity, '$^')}"
    return re.search(r"[^\W_]", re.sub(rf"(?<![^\W_])(?:{known})(?![^\W_])", " ", plain(text))) is None


def _is_qualified(heading: str, quantity: Quantity, unit: str) -> bool:
    """Without brackets a unit cannot be told from the name, so only what touches it counts."""
    text, spellings = plain(heading), _SPELLINGS[quantity][unit]
    if unit == "per_kwh" and (money := re.search(r"([^\W\d_]+)\.? ?/ ?kwh", text)):
        return not says(money[1], f"{_MONEY}|{PRICE_WORDS}|cost|rate")
    return bool(re.search(rf"{_BEFORE}(?:{spellings})|(?<![^\W_])(?:{spellings})/\w", text))


def unit_named(text: str, quantity: Quantity) -> str | None:
    """The unit that a key names: "l/s", "per_mwh", "EUR/MWh"."""
    return unit_name(text) if unit_name(text) in UNITS[quantity] else unit_in(f"({text})", quantity)


def elapsed_unit(heading: str) -> float | None:
    """Seconds in the unit of a heading such as `time_min` or `Time (d)`."""
    return next((seconds for words, seconds in _ELAPSED.items() if says(heading, words)), None)


def is_unit(cell: str) -> bool:
    """Whether a cell holds nothing but a unit, as in a row of units under the headings."""
    text = plain(cell)
    units = [*_ELAPSED, *(spelling for group in _SPELLINGS.values() for spelling in group.values())]
    others = r"[(\[].*[)\]]|-|utc|gmt|(?:ces?t|mes?z).*|rpm|\S*/[mk]wh|(?:yyyy|dd|mm|hh)[-/.:].*"
    others += rf"|[€$£]|{_MONEY}|[°º]\s?[cf]|deg ?[cf]|m?v|volts?|[kmg]wh?|m3|m/s|[μum]s/cm|mg/l|hpa"
    return bool(re.fullmatch("|".join([others, *units]), text))
