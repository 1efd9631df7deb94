"""Checks what a client sent, and turns it into an order."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar, get_args

from asyncua import ua

from mpc.control.operator_state import FLOAT_TOLERANCE
from mpc.control.orders import (
    Order,
    OverrideDemand,
    OverrideKind,
    OverrideWell,
    ReleaseDemand,
    ReleaseWell,
    RequestedMode,
    SetMode,
)
from mpc.opcua.operator.layout import LONGEST_MINUTES, METHODS, OVERRIDE_UNIT
from mpc.opcua.plant.tags import NUMBERS
from mpc.units import MINUTE

_Word = TypeVar("_Word", bound=str)
MODES: tuple[RequestedMode, ...] = get_args(RequestedMode)
KINDS: tuple[OverrideKind, ...] = get_args(OverrideKind)


class Rejected(Exception):
    """A request that changes nothing. `status` names the OPC UA status that the client gets."""

    def __init__(self, status: str, message: str, of_arguments: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.status, self.of_arguments = status, of_arguments


def _fits(variant: ua.Variant | None, wanted: ua.VariantType) -> bool:
    """Whether the value is of the wanted type. Any number does for a Double, since HMIs send their own."""
    kinds = NUMBERS if wanted == ua.VariantType.Double else (wanted,)
    return (
        variant is not None and variant.VariantType in kinds and isinstance(variant.Value, str | int | float)
    )


def scalar(variant: ua.Variant | None, wanted: ua.VariantType) -> Any:
    """The single value in `variant`. Raises `Rejected` if it is of another type."""
    if variant is None or not _fits(variant, wanted):
        raise Rejected("BadTypeMismatch", f"The value must be a single {wanted.name}")
    return float(variant.Value) if wanted == ua.VariantType.Double else variant.Value


def within(value: float, high: float, what: str) -> float:
    """The value, if it is from 0 to `high`. Otherwise it raises `Rejected`."""
    if not (math.isfinite(value) and 0 <= value <= high * (1 + FLOAT_TOLERANCE)):
        limits = f"from 0 to {high:g}" if math.isfinite(high) else "a number of at least 0"
        raise Rejected("BadOutOfRange", f"{what} must be {limits}, not {value:g}")
    return min(value, high)


def _one_of(text: str, words: Sequence[_Word]) -> _Word:
    for word in words:
        if word == text.strip().lower():
            return word
    raise Rejected("BadOutOfRange", f"{text[:40]!r} is not one of {', '.join(words)}")


def mode_order(text: str) -> SetMode:
    return SetMode(_one_of(text, MODES))


def release_order(well: str) -> Order:
    return ReleaseWell(well) if well else ReleaseDemand()


def override_order(well: str, text: str, value: float | None, minutes: float) -> Order:
    """The order to override a well, or the demand if `well` is empty. `value` is None if none was given."""
    duration = within(minutes, LONGEST_MINUTES, "The minutes") * MINUTE or None
    kind = _one_of(text, KINDS if well else KINDS[-1:])
    if kind == "off":
        return OverrideWell(well, kind, 0.0, duration)
    if value is None:
        raise Rejected("BadInvalidState", "Write the override's value first")
    if kind == "setting" and 0 < value <= 1:
        raise Rejected(
            "BadOutOfRange", f"A setting is in %, and {value:g} would stop the pump. Use 0 for that"
        )
    amount = within(value, 100 if kind == "setting" else math.inf, f"The {kind}") * OVERRIDE_UNIT[kind]
    return OverrideWell(well, kind, amount, duration) if well else OverrideDemand(amount, duration)


def called_order(method: str, arguments: Sequence[ua.Variant]) -> Order:
    """The order that a call of one of our methods gives. Raises `Rejected` for wrong arguments."""
    wanted = METHODS[method]
    if len(arguments) != len(wanted):
        status = "BadArgumentsMissing" if len(arguments) < len(wanted) else "BadTooManyArguments"
        raise Rejected(status, f"{method} takes {', '.join(name for name, _, _ in wanted)}")
    # Some stacks send an empty text as a null one.
    given = [ua.Variant("") if a == ua.Variant(None, ua.VariantType.String) else a for a in arguments]
    fitting = [_fits(variant, kind) for variant, (_, kind, _) in zip(given, wanted, strict=True)]
    if not all(fitting):
        name, kind, _ = wanted[fitting.index(False)]
        statuses = ["Good" if fits else "BadTypeMismatch" for fits in fitting]
        raise Rejected("BadInvalidArgument", f"{name} must be a single {kind.name}", statuses)
    values = [scalar(variant, kind) for variant, (_, kind, _) in zip(given, wanted, strict=True)]
    return override_order(*values) if method == "Override" else release_order(*values)
