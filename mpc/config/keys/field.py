"""The tables that describe the field: aquifer, pumps, wells, limits, demand and prices."""

import re
from datetime import date
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, field_validator, model_validator

from mpc.config.keys.base import (
    Duration,
    Invalid,
    Keys,
    NotNegative,
    Number,
    Positive,
    PositiveDuration,
    shown,
)
from mpc.config.keys.files import FileName, SeriesTableKeys, TableKeys, Where
from mpc.config.keys.plant import MonitorTagKeys, PumpTagKeys, TagEntry, WellTagKeys
from mpc.config.keys.series import InlineFlow, InlineVarying, Numbers, Varying, VaryingFlow, VaryingQuality
from mpc.config.periods import Length


def _known_format(number: int) -> int:
    if number != 1:
        raise Invalid(f"this release reads format 1, not {shown(number)}", "Write format = 1, or upgrade")
    return number


def _time_of_day(text: str) -> str:
    if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", text):
        raise Invalid(f"{shown(text)} is not a time of day", 'Write it as "13:00"')
    return text


def _day_of_year(text: str) -> str:
    try:
        date.fromisoformat(f"2001-{text}" if re.fullmatch(r"\d\d-\d\d", text) else "")
    except ValueError:
        remedy = 'Write the month and the day, as "04-01" for 1 April'
        raise Invalid(f"{shown(text)} is not a day that every year has", remedy) from None
    return text


def _pump_types(value: object) -> tuple[str, ...]:
    names = value if isinstance(value, list) else [value]
    if not names or not all(isinstance(name, str) for name in names):
        remedy = 'Write its name in quotes, or a list such as ["A", "B"] for several pumps in the well'
        raise Invalid(f"{shown(value)} is not a pump type", remedy)
    return tuple(map(str, names))


class TopKeys(Keys):
    format: Annotated[int, AfterValidator(_known_format)]
    name: str | None = None


class WaterKeys(Keys):
    viscosity_m2_s: Positive = 1.022e-6  # EPANET's, at 20 °C


class AquiferKeys(Keys):
    model: Literal["theis", "hantush", "table"]  # a table has keys of its own, below
    transmissivity_m2_s: Positive
    storativity: Annotated[float, Field(gt=0, le=1)]
    leakage_factor_m: Positive | None = None

    @model_validator(mode="after")
    def _leakage_matches_model(self) -> Self:
        if self.model == "hantush" and self.leakage_factor_m is None:
            raise Invalid("a hantush aquifer needs leakage_factor_m", 'Add it, or use model = "theis"')
        if self.model == "theis" and self.leakage_factor_m is not None:
            raise Invalid("a theis aquifer has no leakage_factor_m", 'Remove it, or use model = "hantush"')
        return self


class TableAquiferKeys(TableKeys):
    model: Literal["table"]
    file: FileName
    flow_m3_h: Positive | None = None


class PumpDutyKeys(Keys):
    speed_law: Literal["affinity", "proportional"] = "affinity"
    min_speed: Annotated[float, Field(ge=0, le=1)] = 0.0
    min_flow_m3_h: NotNegative = 0.0
    min_run: Duration = 0.0
    min_rest: Duration = 0.0
    start_cost: NotNegative = 0.0
    max_starts_per_day: Annotated[int, Field(ge=1, le=1000)] | None = None


class PumpFileKeys(PumpDutyKeys, TableKeys):
    file: FileName
    efficiency: Annotated[float, Field(gt=0, le=1)] | None = None
    where: Where = Field(default_factory=dict)
    flow_column: str | None = None
    head_column: str | None = None
    efficiency_column: str | None = None
    power_column: str | None = None
    motor_efficiency: Annotated[float, Field(gt=0, le=1)] | None = None
    flow_unit: str | None = None
    head_unit: str | None = None

    @model_validator(mode="after")
    def _has_one_efficiency(self) -> Self:
        if self.efficiency_column and self.power_column:
            raise Invalid("efficiency_column and power_column exclude each other", "Remove one")
        if self.efficiency and self.motor_efficiency:
            raise Invalid(
                "efficiency is from wire to water, and includes the motor", "Remove motor_efficiency"
            )
        return self


class PumpKeys(PumpDutyKeys):
    flow_m3_h: Annotated[list[NotNegative], Field(min_length=2, max_length=200)]
    head_m: Annotated[list[NotNegative], Field(min_length=2, max_length=200)]
    efficiency: Numbers

    @field_validator("flow_m3_h")
    @classmethod
    def _flows_rise(cls, flows: list[float]) -> list[float]:
        if any(later <= earlier for earlier, later in pairwise(flows)):
            raise Invalid(
                "the flows do not rise from point to point", "Sort the curve by flow, each flow once"
            )
        return flows

    @field_validator("head_m")
    @classmethod
    def _heads_fall(cls, heads: list[float]) -> list[float]:
        for point, (earlier, later) in enumerate(pairwise(heads), start=2):
            if later > earlier:
                cause = f"the pump curve rises at point {point}, from {earlier:g} m to {later:g} m"
                raise Invalid(cause, "Head must fall as flow grows: correct the point or leave it out")
        if heads[-1] == heads[0]:
            raise Invalid("the pump curve never falls", "Add points at higher flows")
        return heads

    @field_validator("head_m", "efficiency")
    @classmethod
    def _one_per_flow(cls, values: float | list[float], info: ValidationInfo) -> float | list[float]:
        flows = info.data.get("flow_m3_h")
        if isinstance(values, list) and flows is not None and len(values) != len(flows):
            raise Invalid(f"there are {len(values)} values for {len(flows)} flows", "Give one per flow")
        return values

    @field_validator("efficiency")
    @classmethod
    def _is_fraction(cls, efficiency: float | list[float]) -> float | list[float]:
        values = efficiency if isinstance(efficiency, list) else [efficiency]
        # A data sheet's curve starts from zero at zero flow.
        if max(values) > 1 or values[0] < 0 or min(values[1:] or values) <= 0:
            raise Invalid("an efficiency must be above 0 and at most 1", "Write 75 % as 0.75")
        return efficiency

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.speed_law == "proportional" and len(set(self.head_m)) < len(self.head_m):
            raise Invalid(
                "the proportional law has no one setting on a flat curve", 'Use speed_law = "affinity"'
            )
        if self.min_flow_m3_h > self.flow_m3_h[-1]:
            raise Invalid("min_flow_m3_h is beyond the curve's last point", "Lower it")
        return self


class PointKeys(Keys):
    x_m: Number
    y_m: Number
    rest_head_m: Varying
    min_head_m: Varying | None = None
    max_head_m: Varying | None = None

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
        low, high = self.min_head_m, self.max_head_m
        if isinstance(low, float) and isinstance(high, float) and low > high:
            raise Invalid("min_head_m is above max_head_m", "Swap or correct them")
        return self


class MonitorKeys(PointKeys):
    tags: MonitorTagKeys = MonitorTagKeys()


class PermitKeys(Keys):
    """A well and a group can each have these."""

    max_volume_m3: NotNegative | None = None
    period: Length | None = None
    period_start: Annotated[str, AfterValidator(_day_of_year)] | None = None
    used_m3: NotNegative = 0.0

    @model_validator(mode="after")
    def _permit_is_whole(self) -> Self:
        if self.period and self.max_volume_m3 is None:
            raise Invalid("there is a period, but no volume for it", "Add max_volume_m3")
        if not self.period and (self.period_start or self.used_m3):
            raise Invalid("period_start and used_m3 need a period", 'Add one, such as period = "year"')
        if self.period_start and self.period in ("day", "week"):
            raise Invalid("a day begins at midnight, and a week on Monday", "Remove period_start")
        return self


class WellKeys(PointKeys, PermitKeys):
    radius_m: Positive
    pump: Annotated[tuple[str, ...], PlainValidator(_pump_types)]
    linear_loss_s_m2: NotNegative = 0.0
    quadratic_loss_s2_m5: NotNegative = 0.0
    max_flow_m3_h: NotNegative | None = None
    quality: dict[str, VaryingQuality] = Field(default_factory=dict)
    quality_tags: dict[str, TagEntry] = Field(default_factory=dict)
    max_idle: PositiveDuration | None = None
    tags: WellTagKeys = WellTagKeys()
    pump_tags: dict[str, PumpTagKeys] = Field(default_factory=dict)


class HeadDifferenceKeys(Keys):
    higher: str
    lower: str
    min_m: Varying


class GroupKeys(PermitKeys):
    wells: Annotated[list[str], Field(min_length=1)]
    max_flow_m3_h: VaryingFlow | None = None
    min_flow_m3_h: VaryingFlow | None = None
    max_change_m3_h_per_h: Positive | None = None
    max_quality: dict[str, Positive] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        limits = (self.max_flow_m3_h, self.min_flow_m3_h, self.max_change_m3_h_per_h, self.max_volume_m3)
        if all(limit is None for limit in limits) and not self.max_quality:
            remedy = "Add max_flow_m3_h, min_flow_m3_h, max_change_m3_h_per_h, max_quality or max_volume_m3"
            raise Invalid("the group has no limit", remedy)
        low, high = self.min_flow_m3_h, self.max_flow_m3_h
        if isinstance(low, float) and isinstance(high, float) and low > high:
            raise Invalid("min_flow_m3_h is above max_flow_m3_h", "Swap or correct them")
        return self


class DemandKeys(SeriesTableKeys):
    flow_m3_h: InlineFlow | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        self.check_one_source("flow_m3_h")
        return self


class TariffKeys(SeriesTableKeys):
    price_per_kwh: InlineVarying | None = None
    surcharge_per_kwh: Varying = 0.0
    peak_per_kw: NotNegative = 0.0
    initial_peak_kw: NotNegative = 0.0
    published_at: Annotated[str, AfterValidator(_time_of_day)] = "13:00"
    currency: str = ""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        self.check_one_source("price_per_kwh")
        return self
