"""The tables that describe the network: pipes, junctions, tanks and outlets."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mpc.config.keys.base import Invalid, Keys, NotNegative, Number, Positive, shown
from mpc.config.keys.files import FileName
from mpc.config.keys.plant import JunctionTagKeys, OutletTagKeys, TankTagKeys
from mpc.config.keys.series import Varying, VaryingFlow


class NetworkKeys(Keys):
    file: FileName


class PipeKeys(Keys):
    name: str = ""
    from_: str = Field(alias="from")
    to: str
    length_m: NotNegative
    diameter_mm: Annotated[Positive, Field(ge=1)]
    hazen_williams_c: Annotated[Positive, Field(ge=1)] | None = None
    roughness_mm: NotNegative | None = None
    minor_loss: NotNegative = 0.0
    check_valve: bool = False
    open_while: str | None = None
    closed_while: str | None = None

    @model_validator(mode="after")
    def _has_one_friction_law(self) -> Self:
        if (self.hazen_williams_c is None) == (self.roughness_mm is None):
            raise Invalid(
                "a pipe needs exactly one friction law", "Give either hazen_williams_c or roughness_mm"
            )
        if self.roughness_mm is not None and self.roughness_mm >= self.diameter_mm / 2:
            raise Invalid("roughness_mm would fill the pipe", "Give it in mm; a C factor is hazen_williams_c")
        return self

    @model_validator(mode="after")
    def _joins_two_nodes(self) -> Self:
        if self.from_ == self.to:
            raise Invalid(f"both its ends are {shown(self.to)}", "Correct one of them, or remove the pipe")
        if self.open_while is not None and self.closed_while is not None:
            raise Invalid("both open_while and closed_while are given", "Keep one of them")
        return self


class NodeKeys(Keys):
    """A position serves the map alone."""

    x_m: Number | None = None
    y_m: Number | None = None

    @model_validator(mode="after")
    def _has_both_coordinates(self) -> Self:
        if (self.x_m is None) != (self.y_m is None):
            raise Invalid("x_m and y_m go together", "Give both, or neither")
        return self


class JunctionKeys(NodeKeys):
    demand_m3_h: VaryingFlow | None = None
    base_demand_m3_h: dict[str, NotNegative] = Field(default_factory=dict)  # by pattern
    elevation_m: Number = 0.0
    min_pressure_m: Varying | None = None
    max_pressure_m: Varying | None = None
    tags: JunctionTagKeys = JunctionTagKeys()

    @property
    def is_limited(self) -> bool:
        return self.min_pressure_m is not None or self.max_pressure_m is not None

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
        low, high = self.min_pressure_m, self.max_pressure_m
        if isinstance(low, float) and isinstance(high, float) and low > high:
            raise Invalid("min_pressure_m is above max_pressure_m", "Swap or correct them")
        if self.tags.pressure and not self.is_limited:
            raise Invalid(
                "a pressure is read only where it has a limit", "Add min_pressure_m or max_pressure_m"
            )
        return self


class SingleOutletKeys(NodeKeys):
    """`[outlet]`, whose demand is `[demand]` and whose tags stand in `[plant]`."""

    head_m: Varying


class OutletKeys(SingleOutletKeys):
    demand_m3_h: VaryingFlow | None = None
    two_way: bool = False
    tags: OutletTagKeys = OutletTagKeys()

    @model_validator(mode="after")
    def _gives_or_takes(self) -> Self:
        if self.two_way and self.demand_m3_h is not None:
            raise Invalid("an outlet with a demand never gives water back", "Remove two_way or demand_m3_h")
        return self


class TankKeys(NodeKeys):
    floor_m: Number
    area_m2: Annotated[Positive, Field(ge=0.01)]
    min_level_m: NotNegative
    max_level_m: Positive
    initial_level_m: NotNegative
    final_level_m: NotNegative | None = None
    demand_m3_h: VaryingFlow | None = None
    tags: TankTagKeys = TankTagKeys()

    @model_validator(mode="after")
    def _levels_are_in_order(self) -> Self:
        if self.min_level_m >= self.max_level_m:
            raise Invalid("min_level_m is not below max_level_m", "Swap or correct them")
        for key in ("initial_level_m", "final_level_m"):
            level = getattr(self, key)
            if level is not None and not self.min_level_m <= level <= self.max_level_m:
                cause = f"{key} is not between min_level_m and max_level_m"
                raise Invalid(cause, "Correct it: all levels count from the tank's floor")
        return self


class StorageKeys(Keys):
    min_m3: NotNegative
    max_m3: Positive
    initial_m3: NotNegative
    final_m3: NotNegative | None = None

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
        if self.min_m3 >= self.max_m3:
            raise Invalid("min_m3 is not below max_m3", "Swap or correct them")
        if max(self.initial_m3, self.final_m3 or 0) > self.max_m3:
            raise Invalid("initial_m3 or final_m3 is above max_m3", "Lower it")
        return self
