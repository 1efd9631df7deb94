"""What can be made to go wrong in the simulated plant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mpc.config.errors import suggest
from mpc.config.keys.base import Invalid
from mpc.config.site import Pump, Site
from plant_sim.plant import Plant

Target = Literal["none", "well", "sensor", "written"]


@dataclass(frozen=True)
class FaultKind:
    """What a kind of fault can be aimed at, and the value that it takes."""

    target: Target
    values: tuple[float, float] | None = None  # the range of its value, if it takes one
    default: float = math.nan


KINDS = {
    "trip": FaultKind("well"),
    "local": FaultKind("well", (0, 1)),
    "drive_stuck": FaultKind("well", (0, 1)),
    "sensor_bad": FaultKind("sensor"),
    "sensor_nan": FaultKind("sensor"),
    "sensor_spike": FaultKind("sensor", (-1e9, 1e9), 50),
    "sensor_frozen": FaultKind("sensor"),
    "write_refused": FaultKind("written"),
    "write_lost": FaultKind("written"),
    "tags_missing": FaultKind("written"),
    "block_cleared": FaultKind("none"),
    "half_refused": FaultKind("none"),
    "read_limit": FaultKind("none", (1, 10000), 4),
    "link_cut": FaultKind("none"),
    "link_silent": FaultKind("none"),
    "plc_restart": FaultKind("none"),
    "plc_frozen": FaultKind("none"),
    "clock_step": FaultKind("none", (-1e9, 1e9), 3600),
}
CUT_THE_LINK = ("link_cut", "plc_restart", "block_cleared")  # a download restarts the PLC's OPC UA server


@dataclass(frozen=True)
class Fault:
    """One fault to inject.

    `target` is a well or a pump, a tag's label such as "W1.head", or "" for all that the kind can hit.
    """

    kind: str
    target: str = ""
    value: float = math.nan


def find_target(site: Site, target: str, known: Sequence[str]) -> str:
    """The known name for `target`. "#1" names the first well, so that a scenario can suit any site."""
    if target in known:
        return target
    place, dot, signal = target.partition(".")
    by_place = {f"#{n}": well.name for n, well in enumerate(site.wells, 1)}
    if (named := by_place.get(place, place) + dot + signal) in known:
        return named
    raise Invalid(f"'{target}' is no target for this", suggest(named, known))


def make_fault(site: Site, name: str, target: str = "", value: float = math.nan) -> Fault:
    """A fault with its target resolved and its value checked. Raises `Invalid`."""
    if name not in KINDS:
        raise Invalid(f"'{name}' is no fault", suggest(name, KINDS))
    kind, tags = KINDS[name], site.tags or ()
    if target and kind.target == "none":
        raise Invalid(f"{name} takes no target", "Leave it out")
    if target:
        known = {
            "well": [part.name for parts in (site.wells, site.pumps) for part in parts],
            "sensor": [tag.label for tag in tags if tag.quantity and not tag.written],
            "written": [tag.label for tag in tags if tag.written],
        }
        target = find_target(site, target, known[kind.target])
    if math.isnan(value):
        return Fault(name, target, kind.default)
    if kind.values is None:
        raise Invalid(f"{name} takes no value", "Leave it out")
    if not kind.values[0] <= value <= kind.values[1]:
        raise Invalid(f"{value:g} is out of range", f"Use {kind.values[0]:g} to {kind.values[1]:g}")
    return Fault(name, target, value)


class Faults:
    """The faults in force. Those of pumps and the PLC's program act here; the server looks up the rest."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._values: dict[tuple[str, str], float] = {}

    def value(self, kind: str, target: str = "") -> float | None:
        """The fault's value, or None unless it is in force."""
        return self._values.get((kind, target), self._values.get((kind, "")))

    def has(self, kind: str, target: str = "") -> bool:
        return self.value(kind, target) is not None

    def inject(self, fault: Fault) -> None:
        self._values[fault.kind, fault.target] = fault.value
        if fault.kind == "block_cleared":
            self._plant.plc.clear_block()
        self._act()

    def clear(self, fault: Fault | None) -> None:
        """Clear a fault. One without a target clears all of its kind, and None clears every fault."""
        self._values = {
            (kind, target): value
            for (kind, target), value in self._values.items()
            if fault and not (kind == fault.kind and fault.target in ("", target))
        }
        self._act()

    def _of_pump(self, kind: str, pump: Pump) -> float | None:
        """The value of a fault on this pump. A fault of a well is one of each of its pumps."""
        return self._values.get((kind, pump.name), self.value(kind, self._plant.site.wells[pump.well].name))

    def _act(self) -> None:
        plant = self._plant
        plant.plc.halted = self.has("plc_frozen")
        for n, pump in enumerate(plant.site.pumps):
            plant.plc.tripped[n] = self._of_pump("trip", pump) is not None
            for kind, speeds in (("local", plant.plc.local), ("drive_stuck", plant.stuck)):
                speed = self._of_pump(kind, pump)
                if speed is not None and math.isnan(speed):
                    speed = plant.truth.speed[n] if np.isnan(speeds[n]) else speeds[n]
                speeds[n] = np.nan if speed is None else speed
