"""Which column of a series file holds the values, and what they mean: unit, currency and datum."""

import re

from mpc.config.file_series import SeriesKind, Source
from mpc.config.files.tables.currencies import currencies_in
from mpc.config.files.tables.headings import PRICE_WORDS, mentions_unit, plain, says, unit_in, unit_named
from mpc.config.files.tables.stated_unit import currencies_of, unit_text, unit_texts
from mpc.config.files.tables.table import Table
from mpc.config.keys.base import shown
from mpc.config.keys.files import SeriesKeys
from mpc.units import UNITS, Array, Quantity

QUANTITIES: dict[SeriesKind, Quantity] = {
    "price": "price",
    "demand": "flow",
    "flow_limit": "flow",
    "rest_head": "head",
    "head_limit": "head",
    "quality": "concentration",
}
_WORDS: dict[Quantity, str] = {
    "price": f"{PRICE_WORDS}|eur|dkk|sek|nok|gbp|usd",
    "flow": r"\w*flow|demand|consumption|forbrug|verbrauch",
    "head": "head|level",
}
_ENERGINET = re.compile(r"(?:spot|dayahead)price(?:eur|dkk)")  # published per MWh, without saying so
_DEPTH = r"depth|dtw|below|(?:m|ft)?b(?:gl|gs|toc)|abstich|nedstik|dybde|tiefe|diepte|t\.?o\.?v\.? m[pv]"
_MASS_PER_LITRE = r"(?<![a-z])([mun]g)[ _/]+l(?![a-z])"
_PRESSURE = "pressure|druck|tryk|druk|pression"


def value_column(table: Table, taken: frozenset[int], source: Source) -> int:
    if source.keys.column is not None:
        return table.find(source.keys.column, "column")
    names = table.headings
    numeric = [n for n in range(len(names)) if n not in taken and table.is_numeric(n)]
    numeric = [n for n in numeric if not table.is_label(n)] or numeric
    found = [n for n in numeric if _looks_like(names[n], source)] or numeric
    if source.currency:
        found = [n for n in found if plain(source.currency) in plain(names[n])] or found
    if not found:
        raise table.error(
            "no column beside the times holds numbers", "Check the file, or name one with column"
        )
    if len(found) > 1:
        listed = table.listed([*found, *(n for n in numeric if n not in found)])
        raise table.error(
            f"several columns could hold the values: {listed}", 'Choose one with column = "HEADING"'
        )
    return found[0]


def _looks_like(heading: str, source: Source) -> bool:
    if (quantity := QUANTITIES[source.kind]) == "concentration":
        return plain(_substance(source).split("_")[0]) in plain(heading)
    is_energy = re.search(r"[(\[][km]wh[)\]]", plain(heading))
    return says(heading, _WORDS[quantity]) or (mentions_unit(heading, quantity) and not is_energy)


def _substance(source: Source) -> str:
    return source.place.rpartition(".quality.")[2]


def _check_concentration(table: Table, column: int, source: Source) -> None:
    """It is not converted, so the heading's unit must be the one in the substance's name."""
    if source.keys.unit is not None:
        cause = "a concentration is in the unit that the substance's name says"
        raise table.error(cause, "Remove unit, and convert with scale")
    ours, theirs = (
        re.search(_MASS_PER_LITRE, re.sub("[µμ]", "u", text.lower()))
        for text in (_substance(source), table.headings[column])
    )
    if ours and theirs and ours[1] != theirs[1] and "scale" not in source.keys.model_fields_set:
        cause = f"{table.listed([column])} is in another unit than {_substance(source)}"
        raise table.error(cause, "Convert with scale, as in scale = 0.001 from µg/L to mg/L")


def unit_of(table: Table, column: int, source: Source) -> str:
    """As `UNITS` spells it."""
    quantity, heading, keys = QUANTITIES[source.kind], table.headings[column], source.keys
    if quantity == "concentration":
        _check_concentration(table, column, source)
        return ""
    choices = ", ".join(f'"{name}"' for name in UNITS[quantity])
    if keys.unit is not None:
        unit = unit_named(keys.unit, quantity)
        if unit is None:
            raise table.error(f"unit = {shown(keys.unit)} is no unit of {quantity}", f"Use one of {choices}")
        for text in unit_texts(table, column, quantity):
            if (stated := unit_in(text, quantity)) not in (None, unit):
                table.note(f"the file says {stated}, but it was read as {unit} because unit says so")
        return unit
    naming = unit_text(table, column, quantity)
    if stated := unit_in(naming, quantity):
        return stated
    if naming:
        remedy = f"Set unit to one of {choices}, and scale to any factor beside it, as in scale = 1000"
        if quantity == "head" and says(naming, _DEPTH):
            remedy = f"Set unit to one of {choices}, and depth_from_m to the level that it is measured from"
        raise table.error(f"the unit in {shown(naming)} is not understood", remedy)
    if quantity == "price" and _ENERGINET.fullmatch(re.sub(r"[\W_]", "", plain(heading))):
        table.note(f"{heading} was read per MWh, as Energinet publishes it")
        return "per_mwh"
    if quantity == "head":
        table.note(f"{shown(heading)} names no unit, and was read in metres")
        return "m"
    if quantity == "flow" and says(heading, r"m3|lit(?:er|re)s?|gal(?:lons)?|volume\w*"):
        remedy = (
            'For m³ in each row, set unit = "m3/h" and scale to the number of rows in an hour; '
            "from a counter's readings, take the differences first"
        )
        raise table.error(f"{shown(heading)} is a volume, not a flow", remedy)
    raise table.error(
        f"the heading {shown(heading)} names no unit that is supported",
        f"Set unit to one of {choices}, and scale if none fits",
    )


def currency_of(table: Table, column: int, source: Source) -> str:
    """The file's currency, if it names one. One that is not the tariff's gets a warning."""
    stated = currencies_of(table, column) or currencies_in(source.keys.unit or "")
    own = currencies_in(source.currency)
    if stated and own and not set(stated) & set(own) and "scale" not in source.keys.model_fields_set:
        theirs = " or ".join(stated)
        table.warn(
            f"its prices are in {theirs}, but currency is {source.currency}, and they were not converted",
            f"Set scale to the worth of one {stated[0]} in {source.currency}, "
            "or give currency, surcharge_per_kwh and all other costs in the file's currency",
        )
    return stated[0] if len(stated) == 1 else ""


def above_datum(table: Table, column: int, keys: SeriesKeys, metres: Array) -> Array:
    """Heads from depths below a level, or from heights above one."""
    if keys.depth_from_m is not None:
        return keys.depth_from_m - metres
    if keys.height_from_m is not None:
        return keys.height_from_m + metres
    said = " ".join([table.headings[column], *unit_texts(table, column, "head")])
    if says(said, f"{_DEPTH}|{_PRESSURE}"):
        table.warn(
            f"{table.listed([column])} looks like a depth or a pressure, but was read as a head",
            "Set depth_from_m to the level that it is measured from, or height_from_m to the sensor's",
        )
    return metres
