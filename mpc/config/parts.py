"""A site's parts from their validated keys, in SI units, with the data files that they name.

The readers of those files are imported only when a site has one, to keep start-up short.
"""

from functools import partial
from zoneinfo import ZoneInfo

from mpc.config.errors import InputError, Mistake
from mpc.config.file_series import SeriesKind, Source, fingerprint, unread
from mpc.config.keys import field
from mpc.config.keys.control import ControlKeys
from mpc.config.keys.files import SeriesFileKeys, SeriesKeys, SeriesTableKeys
from mpc.config.keys.series import PatternKeys, Written
from mpc.config.reader import Reader, raw_key
from mpc.config.series import Constant, Repeating, Series
from mpc.config.site import Point, PumpType, ResponseTable, Tariff, UniformAquifer
from mpc.units import DAY, HOUR, MINUTE, WEEK, format_duration

_UNREAD = Constant(0.0)  # stands in for a series whose mistake is already noted
_COVER_TOLERANCE = 0.01  # relative. A table of responses that is short by less is not remarked on


class SeriesMaker:
    """Makes a `Series` in SI units from a number, a list, a pattern or a file in the site file."""

    def __init__(self, reader: Reader, control: ControlKeys | None, *, lenient: bool = False) -> None:
        self.reader, self._lenient = reader, lenient
        self.control = control
        self.zone = ZoneInfo(control.timezone if control else "UTC")

    def of(self, place: str, written: Written, kind: SeriesKind) -> Series:
        if isinstance(written, SeriesFileKeys):
            return self._from_file(place, written.file, written, kind)
        unit = 1 / HOUR if kind in ("demand", "flow_limit") else 1.0
        if isinstance(written, PatternKeys):
            return self.of_pattern(written, unit)
        values = written if isinstance(written, list) else [written]
        if len(values) == 1 or self.control is None:
            return Constant(values[0] * unit)
        span = len(values) * self.control.step
        as_pattern = 'or give the values an interval of their own: { values = [...], interval = "1h" }'
        if WEEK % span:
            cause = f"{len(values)} steps span {format_duration(span)}, which does not divide a week"
            self.reader.refuse(place, cause, f"Give one value per step for a day or a week, {as_pattern}")
        elif span % DAY and len(set(values)) > 1:
            cause = (
                f"its {len(values)} values are one for each step of {format_duration(self.control.step)}, "
                f"so they repeat every {format_duration(span)} and do not follow the day"
            )
            self.reader.doubts.append(
                Mistake(place, cause, f"Give one value per step for a whole day, {as_pattern}")
            )
        return Repeating(tuple(v * unit for v in values), self.control.step, self.zone)

    def of_pattern(self, pattern: PatternKeys, scale: float) -> Series:
        return Repeating(tuple(v * scale for v in pattern.values), pattern.interval, self.zone, pattern.start)

    def limit(self, place: str, written: Written | None, kind: SeriesKind = "head_limit") -> Series | None:
        return None if written is None else self.of(place, written, kind)

    def of_table(self, name: str, keys: SeriesTableKeys, key: str, kind: SeriesKind) -> Series:
        """The series of `[demand]` or `[tariff]`, which name their file beside their other keys."""
        if keys.file is None:
            return self.of(f"{name}.{key}", getattr(keys, key), kind)
        return self._from_file(name, keys.file, keys, kind)

    def point(self, place: str, name: str, keys: field.PointKeys) -> Point:
        return Point(
            name=name,
            x=keys.x_m,
            y=keys.y_m,
            rest_head=self.of(f"{place}.rest_head_m", keys.rest_head_m, "rest_head"),
            min_head=self.limit(f"{place}.min_head_m", keys.min_head_m),
            max_head=self.limit(f"{place}.max_head_m", keys.max_head_m),
        )

    def _from_file(self, place: str, file: str, keys: SeriesKeys, kind: SeriesKind) -> Series:
        from mpc.config.files.series_file import read_series

        currency = keys.currency if isinstance(keys, field.TariffKeys) else ""
        source = Source(place, self.reader.resolve(file), keys, kind, self.zone, currency)
        if not self._lenient:
            return self.reader.from_file(place, partial(read_series, source)) or _UNREAD
        seen = fingerprint(source.path)
        try:
            both = read_series(source)
        except InputError as error:
            return unread(source, error.mistakes, seen)
        return self.reader.from_file(place, lambda: both) or _UNREAD


def make_aquifer(reader: Reader, control: ControlKeys | None) -> UniformAquifer | ResponseTable | None:
    if raw_key(reader.document.get("aquifer"), "model") != "table":
        keys = reader.table(field.AquiferKeys, "aquifer")
        if keys is None:
            return None
        return UniformAquifer(keys.transmissivity_m2_s, keys.storativity, keys.leakage_factor_m)
    from mpc.config.files.response_file import read_responses

    table = reader.table(field.TableAquiferKeys, "aquifer")
    wells, monitors = list(reader.raw_named("wells")), list(reader.raw_named("monitors"))
    if table is None or not wells:
        return None
    read = partial(read_responses, reader.resolve(table.file), table, wells, monitors)
    responses = reader.from_file("aquifer", read)
    if responses and control:
        first, last = responses.times[0], responses.times[-1]
        horizon = control.step * control.horizon
        if first > (1 + _COVER_TOLERANCE) * control.step or last < (1 - _COVER_TOLERANCE) * horizon:
            span = f"{format_duration(first)} to {format_duration(last)}"
            reader.notes.append(
                f"aquifer: the table runs from {span}, and is extrapolated to the rest of the horizon."
            )
    return responses


def make_pump_types(reader: Reader) -> dict[str, PumpType]:
    def has_file(raw: object) -> bool:
        return raw_key(raw, "file") is not None

    written = reader.named(field.PumpKeys, "pumps", only=lambda raw: not has_file(raw))
    for name, keys in reader.named(field.PumpFileKeys, "pumps", only=has_file).items():
        from mpc.config.files.pump_file import read_pump_curve

        place = f"pumps.{name}"
        if curve := reader.from_file(place, partial(read_pump_curve, reader.resolve(keys.file), name, keys)):
            reader.notes += [f"{place}: {'; '.join(curve.repairs)}."] if curve.repairs else []
            inline = {
                key: raw
                for key, raw in reader.raw_named("pumps")[name].items()
                if key in field.PumpDutyKeys.model_fields
            }
            inline |= {"flow_m3_h": [*curve.flow], "head_m": [*curve.head], "efficiency": [*curve.efficiency]}
            if valid := reader.validate(field.PumpKeys, inline, place):
                written[name] = valid
    return {name: _pump_type(name, keys) for name, keys in written.items()}


def _pump_type(name: str, keys: field.PumpKeys) -> PumpType:
    efficiency = (
        keys.efficiency if isinstance(keys.efficiency, list) else [keys.efficiency] * len(keys.head_m)
    )
    return PumpType(
        name=name,
        flow=tuple(flow / HOUR for flow in keys.flow_m3_h),
        head=tuple(keys.head_m),
        efficiency=tuple(efficiency),
        speed_law=keys.speed_law,
        min_speed=keys.min_speed,
        min_flow=keys.min_flow_m3_h / HOUR,
        min_run=keys.min_run,
        min_rest=keys.min_rest,
        start_cost=keys.start_cost,
        max_starts=keys.max_starts_per_day,
    )


def make_tariff(keys: field.TariffKeys, series: SeriesMaker) -> Tariff:
    hours, minutes = map(int, keys.published_at.split(":"))
    return Tariff(
        price=series.of_table("tariff", keys, "price_per_kwh", "price"),
        surcharge=series.of("tariff.surcharge_per_kwh", keys.surcharge_per_kwh, "price"),
        published_at=hours * HOUR + minutes * MINUTE,
        currency=keys.currency,
        peak_price=keys.peak_per_kw,
        initial_peak_kw=keys.initial_peak_kw,
    )
