"""The PLC's tag table: what each tag shows, and what becomes of a write to it."""

import math
from collections import Counter, deque
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from asyncua import ua
from numpy.typing import ArrayLike

from mpc.config.tags import Tag
from plant_sim.faults import Faults
from plant_sim.plant import Plant
from plant_sim.state import Reading

_TYPES = {
    "available": ua.VariantType.Boolean,
    "run": ua.VariantType.Boolean,
    "running": ua.VariantType.Boolean,
    "plant_heartbeat": ua.VariantType.Int16,
    "controller_heartbeat": ua.VariantType.Int16,
    "clock": ua.VariantType.Double,
}
_ROUNDING = 1e-5  # of a setting, on its way through a Float
_SPIKE_EVERY = 5  # reads


def variant_type(tag: Tag) -> ua.VariantType:
    return _TYPES.get(tag.signal, ua.VariantType.Float)


@dataclass
class Received:
    """What controllers have written. An unsafe write is refused, and is a fault of the controller."""

    accepted: Counter[str]  # by signal
    unsafe: deque[str]  # the latest, in words
    unsafe_count: int = 0
    refused: int = 0  # because a fault was injected

    def note_unsafe(self, text: str, status: int) -> int:
        self.unsafe.append(text)
        self.unsafe_count += 1
        return status


class TagTable:
    """Gives the tags' values with any injected faults, and judges each write."""

    def __init__(self, plant: Plant, faults: Faults) -> None:
        self._plant, self._faults = plant, faults
        self._reading = plant.read()
        self._last: dict[Tag, float] = {}
        self._reads: Counter[Tag] = Counter()
        self.received = Received(Counter(), deque(maxlen=20))

    def scan(self) -> None:
        if not self._plant.plc.halted:
            self._reading = self._plant.read()

    def _value(self, tag: Tag, reading: Reading) -> float:
        plc = self._plant.plc
        held: dict[str, ArrayLike] = {
            "setting": plc.setting,
            "run": plc.run,
            "controller_heartbeat": plc.heartbeat,
            "running": reading.speed > 0,
        }
        values = held[tag.signal] if tag.signal in held else getattr(reading, tag.field)
        # `plant.storage` may be given without `[storage]`.
        return float(np.ravel(values)[tag.index]) / tag.factor if np.size(values) else math.nan

    def show(self, tag: Tag) -> ua.DataValue:
        value, kind, faults = self._value(tag, self._reading), variant_type(tag), self._faults
        status = ua.StatusCodes.Good
        if tag.signal == "clock":
            value += faults.value("clock_step") or 0.0
        elif tag.quantity and not tag.written:
            if faults.has("sensor_frozen", tag.label):
                value = self._last.get(tag, value)
            self._last[tag] = value
            if faults.has("sensor_nan", tag.label):
                value = math.nan
            if faults.has("sensor_bad", tag.label):
                status = ua.StatusCodes.BadSensorFailure
        raw: float = tag.to_raw(value)
        if kind == ua.VariantType.Int16:
            raw = round(raw if tag.quantity else value)
        elif kind == ua.VariantType.Boolean:
            raw = bool(round(raw))
        return ua.DataValue(ua.Variant(raw, kind), ua.StatusCode(status), SourceTimestamp=datetime.now(UTC))

    def as_read(self, tag: Tag, shown: ua.DataValue) -> ua.DataValue:
        """The value with any spike. Spikes are counted in reads, so that a client meets them at any pace."""
        height = self._faults.value("sensor_spike", tag.label)
        if height is None or tag.written or not tag.quantity or shown.Value is None:
            return shown
        self._reads[tag] += 1
        if self._reads[tag] % _SPIKE_EVERY != 1 or shown.Value.Value is None:
            return shown
        spiked = ua.Variant(shown.Value.Value + height / tag.gain, ua.VariantType.Float)
        return ua.DataValue(spiked, shown.StatusCode, SourceTimestamp=shown.SourceTimestamp)

    def write(self, tag: Tag, request: ua.WriteValue) -> int:
        """Take a write, and return its status code."""
        codes, data, unsafe = ua.StatusCodes, request.Value, self.received.note_unsafe
        if not tag.written or request.AttributeId != ua.AttributeIds.Value:
            return unsafe(f"{tag.label} is read-only", codes.BadNotWritable)
        if data.SourceTimestamp or data.ServerTimestamp or request.IndexRange or not _is_good(data):
            return unsafe(f"{tag.label} came with a timestamp, status or range", codes.BadWriteNotSupported)
        if data.Value is None or data.Value.VariantType != variant_type(tag) or data.Value.is_array:
            return unsafe(f"{tag.label} was not one {variant_type(tag).name}", codes.BadTypeMismatch)
        value = tag.to_si(float(data.Value.Value))
        if tag.signal == "setting" and not -_ROUNDING <= value <= 1 + _ROUNDING:
            return unsafe(f"{tag.label} was {value:g} of full speed", codes.BadOutOfRange)
        if self._faults.has("tags_missing", tag.label):
            self.received.refused += 1
            return int(codes.BadNodeIdUnknown)
        place = tag.index
        every_other = tag.signal == "setting" and place % 2 == 1 and self._faults.has("half_refused")
        if every_other or self._faults.has("write_refused", tag.label):
            self.received.refused += 1
            return int(codes.BadUserAccessDenied)
        if not self._faults.has("write_lost", tag.label):
            if (
                tag.signal == "controller_heartbeat"
                and value
                and (stopped := self._stopped_by_start_values())
            ):
                unsafe(f"a heartbeat made the PLC follow the cleared tag of {stopped}", codes.Good)
            self.received.accepted[tag.signal] += 1
            self._store(tag.signal, place, value, data.Value.Value)
        return int(codes.Good)

    def _stopped_by_start_values(self) -> str | None:
        plant = self._plant
        stopped = np.flatnonzero(plant.plc.cleared & plant.plc.available & (plant.truth.flow > 0))
        return plant.site.pumps[stopped[0]].name if len(stopped) else None

    def _store(self, signal: str, place: int, value: float, raw: int) -> None:
        plc = self._plant.plc
        if signal != "controller_heartbeat":
            plc.cleared[place] = False
        if signal == "setting":
            plc.setting[place] = value if value > _ROUNDING else 0.0
        elif signal == "run":
            plc.run[place] = value > 0.5
        else:
            plc.beat(raw)


def _is_good(data: ua.DataValue) -> bool:
    return data.StatusCode is None or bool(data.StatusCode.is_good())
