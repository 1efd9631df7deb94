"""The keys that name a data file, and settle what the file itself leaves open."""

from typing import Annotated, Literal

from pydantic import Field, PlainValidator

from mpc.config.keys.base import Invalid, Keys, Positive, shown
from mpc.config.keys.control import Timezone


def _label(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise Invalid(f"{shown(value)} is not a text", "Put it in quotes, as it stands in the file")
    return str(value)


FileName = Annotated[str, Field(min_length=1)]
Where = dict[str, Annotated[str, PlainValidator(_label)]]
DecimalMark = Literal[".", ","]


class SeriesKeys(Keys):
    column: str | None = None
    time_column: str | None = None
    unit: str | None = None
    timezone: Timezone | None = None
    where: Where = Field(default_factory=dict)
    date_order: Literal["day_first", "month_first"] | None = None
    decimal: DecimalMark | None = None
    scale: Positive = 1.0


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
