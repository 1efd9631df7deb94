"""The ways to write a value that varies in time: a number, a list, a pattern or a file."""

import math
from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator

from mpc.config.keys.base import Invalid, Keys, Number, PositiveDuration, shown
from mpc.config.keys.files import SeriesFileKeys
from mpc.config.series import LIST_START

MAX_PATTERN_VALUES = 110_000  # a year of five-minute values


def _wall_clock_time(value: object) -> datetime:
    try:
        time = datetime.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        time = None
    if not isinstance(time, datetime) or time.tzinfo or not 1971 <= time.year <= 2200:
        remedy = 'Write it as "2024-01-01T13:00", by the clock of control.timezone'
        raise Invalid(f"{shown(value)} is not a local date and time", remedy)
    return time


class PatternKeys(Keys):
    """Values that repeat, with an interval of their own."""

    values: Annotated[list[Number], Field(min_length=1, max_length=MAX_PATTERN_VALUES)]
    interval: Annotated[PositiveDuration, Field(ge=1)]
    start: Annotated[datetime, PlainValidator(_wall_clock_time)] = LIST_START


Inline = float | list[float] | PatternKeys
Written = Inline | SeriesFileKeys


def _numbers(value: object) -> float | list[float]:
    items: list[Any] = value if isinstance(value, list) else [value]
    for item in items:
        if isinstance(item, bool) or not isinstance(item, int | float):
            raise Invalid(
                f"{shown(item)} is not a number", "Write a number, or a list of numbers, without quotes"
            )
        if abs(item) > 1e12 or math.isnan(item):
            raise Invalid(f"{shown(item)} is not a finite number", "Write an ordinary number")
    if not items:
        raise Invalid("the list is empty", "Give at least one value")
    return [float(item) for item in items] if isinstance(value, list) else float(items[0])


def _inline(value: object) -> Inline:
    return PatternKeys.model_validate(value) if isinstance(value, dict) else _numbers(value)


def _written(value: object) -> Written:
    names_file = isinstance(value, dict) and ("file" in value or "values" not in value)
    return SeriesFileKeys.model_validate(value) if names_file else _inline(value)


def _not_negative(value: object, what: str) -> object:
    numbers = value.values if isinstance(value, PatternKeys) else value
    if isinstance(numbers, float | list) and min(numbers if isinstance(numbers, list) else [numbers]) < 0:
        raise Invalid(f"{what} cannot be negative", "Write 0 or more")
    return value


def _not_negative_flow(value: object) -> object:
    return _not_negative(value, "a flow")


Numbers = Annotated[float | list[float], PlainValidator(_numbers)]
InlineVarying = Annotated[Inline, PlainValidator(_inline)]
InlineFlow = Annotated[InlineVarying, AfterValidator(_not_negative_flow)]
Varying = Annotated[Written, PlainValidator(_written)]
VaryingFlow = Annotated[Varying, AfterValidator(_not_negative_flow)]
VaryingQuality = Annotated[Varying, AfterValidator(lambda value: _not_negative(value, "a concentration"))]
