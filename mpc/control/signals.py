"""What one scan reads from the plant, and what it writes."""

from dataclasses import dataclass

from mpc.units import Array

COARSEST_SETTING = 0.05  # the largest step that a setting's tag may have, as a fraction


@dataclass(frozen=True, eq=False)
class Measurements:
    """SI units. A value is NaN where its status is not Good, it is not a finite number, or it has no tag."""

    time: float  # POSIX, on the process's clock
    head: Array  # per point
    flow: Array  # per well, like the rest
    speed: Array  # `setting_feedback`, as a fraction
    setting: Array  # what the tag that we write holds now
    available: Array  # 1 or 0; 1 for a well without that tag
    power: Array
    demand: float
    volume: float
    outlet_head: float
    plant_heartbeat: float
    controller_heartbeat: float  # what the tag that we write holds now


@dataclass(frozen=True, eq=False)
class Command:
    """Settings are written first, then the heartbeat. A start bit follows its setting: set above 0."""

    setting: Array  # per well, 0 to 1; NaN for a well that is left alone
    heartbeat: int  # 1 to 32767, so that it fits any integer tag of 16 bits
