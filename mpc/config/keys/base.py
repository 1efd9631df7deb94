"""What all tables share: strict validation, durations, and pydantic's errors as mistakes."""

from collections.abc import Mapping
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from mpc.config.errors import Mistake, suggest
from mpc.units import parse_duration

_LONGEST_SHOWN = 60  # characters of a value that a message repeats


class Keys(BaseModel):
    """The base of every table: unknown keys, values of another type, and NaN are all refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class Invalid(ValueError):
    """Raised by a validator; the place is added for it."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.cause, self.remedy = cause, remedy


def _seconds(value: object) -> float:
    remedy = 'Write a number and a unit in quotes, such as "2s", "15min", "6h" or "1d"'
    try:
        return parse_duration(value if isinstance(value, str) else "")
    except ValueError:
        raise Invalid(f"{shown(value)} is not a duration", remedy) from None


Duration = Annotated[float, BeforeValidator(_seconds)]
PositiveDuration = Annotated[float, Field(gt=0), BeforeValidator(_seconds)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
NotNegative = Annotated[float, Field(ge=0, le=1e12)]
Number = Annotated[float, Field(ge=-1e12, le=1e12)]

_REMEDIES = {
    "float_type": "Write a number, without quotes and with a decimal point",
    "int_type": "Write a whole number, without quotes",
    "string_type": "Put the text in quotes",
    "bool_type": "Write true or false",
    "list_type": "Write a list in square brackets",
    "finite_number": "Write an ordinary number, or leave an optional key out",
}


def shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= _LONGEST_SHOWN else f"{text[: _LONGEST_SHOWN - 3]}…"


def _tables_in(annotation: object) -> list[type[Keys]]:
    if isinstance(annotation, type) and issubclass(annotation, Keys):
        return [annotation]
    return [table for inner in get_args(annotation) for table in _tables_in(inner)]


def _keys_at(table: type[Keys], location: tuple[int | str, ...]) -> list[str]:
    tables = [table]
    for part in location:
        fields = [one.model_fields[str(part)] for one in tables if part in one.model_fields]
        tables = [inner for field in fields for inner in _tables_in(field.annotation)] or tables
    return [field.alias or name for one in tables for name, field in one.model_fields.items()]


def _explain(table: type[Keys], error: Mapping[str, Any]) -> tuple[str, str]:
    kind, location = error["type"], error["loc"]
    if isinstance(invalid := error.get("ctx", {}).get("error"), Invalid):
        return invalid.cause, invalid.remedy
    if kind == "missing":
        return "this key is missing", "Add it"
    if kind == "extra_forbidden":
        return "unknown key", suggest(location[-1], _keys_at(table, location[:-1]))
    if kind in ("model_type", "dict_type"):
        return f"{shown(error['input'])} is not a table", "Write it as a [table] of keys"
    wanted = error["msg"].removeprefix("Input ")
    return f"{shown(error['input'])} {wanted[0].lower()}{wanted[1:]}", _REMEDIES.get(
        kind, "Correct the value"
    )


def mistakes_in(table: type[Keys], failure: ValidationError, place: str) -> list[Mistake]:
    """Each of pydantic's errors in the site file's own terms. List entries count from 1."""
    found = []
    for error in failure.errors():
        path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
        found.append(Mistake(f"{place}{path}".lstrip("."), *_explain(table, error)))
    return found
