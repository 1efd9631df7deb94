"""`[planner]`."""

from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field

from mpc.config.keys.base import Invalid, Keys, PositiveDuration

Priority = Literal[
    "head", "head_difference", "blend", "group", "max_pressure", "demand", "min_pressure", "steady_flow"
]


def _completed(order: list[Priority]) -> list[Priority]:
    if len(set(order)) < len(order):
        raise Invalid("a kind of limit is named twice", "Name each at most once")
    return [*order, *(kind for kind in get_args(Priority) if kind not in order)]


class PlannerKeys(Keys):
    time_limit: PositiveDuration = 120.0
    search_time: PositiveDuration = 20.0
    priorities: Annotated[list[Priority], AfterValidator(_completed)] = Field(
        default_factory=lambda: _completed([])
    )
    switch_margin: Annotated[float, Field(ge=0, le=100)] = 0.03
    idle_well_stops_field: bool = False
    monitor_stops_field: bool = False
    monitor_tolerance_m: Annotated[float, Field(ge=0, le=1)] = 0.05
