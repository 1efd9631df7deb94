"""`[control]` and `[safety]`."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field

from mpc.config.errors import suggest
from mpc.config.keys.base import Invalid, Keys, PositiveDuration
from mpc.config.units import WEEK

MAX_HORIZON = 2000


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise Invalid(f"'{name}' is not a time zone", suggest(name, sorted(available_timezones()))) from None
    return name


Timezone = Annotated[str, AfterValidator(_known_zone)]


class ControlKeys(Keys):
    step: Annotated[PositiveDuration, Field(le=52 * WEEK)]
    horizon: Annotated[int, Field(ge=1, le=MAX_HORIZON)]
    mode: Literal["advisory", "auto"] = "advisory"
    scan: PositiveDuration = 1.0
    timezone: Timezone = "UTC"
    state_dir: str | None = None


class SafetyKeys(Keys):
    watchdog: PositiveDuration = 30.0
