"""What one scan reads from the plant, and what it writes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mpc.config.site import Site
from mpc.config.tags import Tag
from mpc.units import Array

COARSEST_SETTING = 0.05  # the largest step that a setting's tag may have, as a fraction


@dataclass(frozen=True, eq=False)
class Measurements:
    """The values of one scan, in SI units.

    A value is NaN where its status is not Good, it is not a finite number, or it has no tag.
    """

    time: float  # POSIX, on the process's clock
    head: Array  # per point
    flow: Array  # per pump, like the rest
    speed: Array  # `setting_feedback`, as a fraction; or `running`, as 1 or 0
    setting: Array  # what the tags that we write hold now: the setting, or 0 while a start bit is clear
    available: Array  # 1 or 0; 1 for a pump without that tag
    power: Array
    demand: float  # all demands together
    volume: Array  # per tank
    outlet_head: Array  # per outlet
    outlet_flow: Array  # per outlet
    pressure: Array  # per junction with a limit
    plant_heartbeat: float
    controller_heartbeat: float  # what the tag that we write holds now
    total_flow: float = np.nan  # the main meter
    quality: Array = field(default_factory=lambda: np.zeros(0))  # per analyser

    @classmethod
    def from_tags(cls, site: Site, values: Mapping[Tag, float], now: float) -> Self:
        """Arrange the tags' `values`, which are in SI units. `now` is used if the plant has no clock tag."""
        lengths = {
            "head": len(site.points),
            **dict.fromkeys(("flow", "speed", "setting", "available", "run", "power"), len(site.pumps)),
            "volume": len(site.tanks),
            **dict.fromkeys(("outlet_head", "outlet_flow"), len(site.outlets)),
            "pressure": len(site.junctions),
            "quality": len(site.analysers),
        }
        fields: dict[str, Any] = {name: np.full(length, np.nan) for name, length in lengths.items()}
        fields["available"][:] = fields["run"][:] = 1.0
        fields |= {"time": now, "demand": np.nan, "plant_heartbeat": np.nan, "controller_heartbeat": np.nan}
        # A pump that has only a start bit runs at full speed.
        fields["setting"][[tag.index for tag in values if tag.signal == "run"]] = 1.0
        for tag, value in values.items():
            if tag.field not in lengths:
                fields[tag.field] = value
            elif tag.index < lengths[tag.field]:  # `plant.storage` may be given without `[storage]`
                fields[tag.field][tag.index] = value * tag.factor
        bits = [tag.index for tag in values if tag.signal == "running"]
        fields["speed"][bits] = np.abs(np.sign(fields["speed"][bits]))
        fields["available"] = np.abs(np.sign(fields["available"]))
        started = np.abs(np.sign(fields.pop("run")))
        fields["setting"] = np.where(started == 0, 0.0, fields["setting"] * started)
        return cls(**fields)


@dataclass(frozen=True, eq=False)
class Command:
    """What one scan writes: the settings first, and then the heartbeat.

    A pump's start bit is set while its setting is above 0.
    """

    setting: Array  # per pump, 0 to 1; NaN for a pump that is left alone
    heartbeat: int  # 1 to 32767, so that it fits any integer tag of 16 bits
