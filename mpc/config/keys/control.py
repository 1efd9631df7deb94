"""`[control]` and `[safety]`."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field

from mpc.config.errors import suggest
from mpc.config.fixed_zones import fixed_zone
from mpc.config.keys.base import Duration, Invalid, Keys, Positive, PositiveDuration
from mpc.units import HOUR, WEEK

MAX_HORIZON = 2000


def known_zone(name: str) -> str:
    """The name in the time zone database, where UTC+1 is Etc/GMT-1."""
    if (fixed := fixed_zone(name)) and (seconds := fixed.utcoffset(None).total_seconds()) % HOUR == 0:
        name = f"Etc/GMT{-round(seconds / HOUR):+}"
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = suggest(name, sorted(available_timezones()))
        # The nearest name to an offset or an abbreviation is another zone.
        if not remedy.startswith("Use '") or len(name) < 5 or any(map(str.isdigit, name)):
            remedy = 'Name a place, such as "Europe/Berlin", or a fixed offset, such as "UTC+1"'
        raise Invalid(f"'{name}' is not a time zone", remedy) from None
    return name


Timezone = Annotated[str, AfterValidator(known_zone)]


class ControlKeys(Keys):
    step: Annotated[PositiveDuration, Field(le=52 * WEEK)]
    horizon: Annotated[int, Field(ge=1, le=MAX_HORIZON)]
    mode: Literal["advisory", "auto"] = "advisory"
    scan: PositiveDuration = 1.0
    timezone: Timezone = "UTC"
    state_dir: str | None = None


class SafetyKeys(Keys):
    # On the real clock, even where the plant runs in accelerated time.
    watchdog: PositiveDuration = 30.0
    plant_timeout: PositiveDuration = 10.0
    resume: Literal["auto", "manual"] = "auto"
    resume_after: Duration = 30.0
    max_fallbacks: Annotated[int, Field(ge=1)] = 3
    fallback_window: PositiveDuration = HOUR
    # On the process's clock.
    ramp: Duration = 60.0
    start_interval: Duration = 10.0
    follow_time: Duration = 60.0
    follow_tolerance: Annotated[float, Field(gt=0, le=1)] = 0.05
    max_reused_steps: Annotated[int, Field(ge=0)] = 2
    substitute_for: Duration = 12 * HOUR
    max_bad_share: Annotated[float, Field(ge=0, le=1)] = 0.5
    max_head_jump_m: Positive = 1.0
    max_head_rate_m_h: Positive = 2.0
    frozen_head_m: Positive = 0.3
    sensor_lag: PositiveDuration = 120.0
    tank_margin: Annotated[float, Field(ge=0, le=0.4)] = 0.02
