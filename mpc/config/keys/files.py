"""The keys that name a data file, and settle what the file itself leaves open."""

from datetime import tzinfo
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from mpc.config.fixed_zones import fixed_zone
from mpc.config.keys.base import Invalid, Keys, Number, Positive, shown
from mpc.config.keys.control import known_zone


def _label(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise Invalid(f"{shown(value)} is not a text", "Put it in quotes, as it stands in the file")
    return str(value)


def file_zone(name: str) -> tzinfo:
    """The zone of a file's times: a place, or a fixed offset such as a logger keeps all year."""
    return fixed_zone(name) or ZoneInfo(known_zone(name))


def _zone_name(name: str) -> str:
    file_zone(name)
    return name


FileName = Annotated[str, Field(min_length=1)]
Label = Annotated[str, PlainValidator(_label)]
Where = dict[str, Label]
TimeMarks = Literal["start", "end"]


class TableKeys(Keys):
    """Where the table stands in its file, and how its numbers are written."""

    sheet: Label | None = None
    heading_line: Annotated[int, Field(ge=1)] | None = None
    decimal: Literal[".", ","] | None = None


class ReadingsKeys(TableKeys):
    """For a table of readings, which may have marks of their quality."""

    good_quality: Annotated[list[Label], Field(min_length=1)] | None = None


class SeriesKeys(ReadingsKeys):
    column: str | None = None
    time_column: str | None = None
    unit: str | None = None
    timezone: Annotated[str, AfterValidator(_zone_name)] | None = None
    time_marks: TimeMarks | None = None
    where: Where = Field(default_factory=dict)
    depth_from_m: Number | None = None
    height_from_m: Number | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    scale: Positive = 1.0

    @model_validator(mode="after")
    def _has_one_datum(self) -> Self:
        if self.depth_from_m is not None and self.height_from_m is not None:
            raise Invalid("depth_from_m and height_from_m exclude each other", "Remove one")
        return self


class SeriesFileKeys(SeriesKeys):
    file: FileName


class SeriesTableKeys(SeriesKeys):
    """A table that holds either its values or the name of a file."""

    file: FileName | None = None

    def check_one_source(self, key: str) -> None:
        if (getattr(self, key) is None) == (self.file is None):
            raise Invalid(f"exactly one of {key} and file is needed", "Give the values here, or name a file")
        if self.file is None and (stray := sorted(self.model_fields_set & set(SeriesKeys.model_fields))):
            raise Invalid(f"{stray[0]} applies only to a file", "Remove it")
