"""`[simulator]`: how the simulated plant differs from the controller's model."""

from typing import Annotated

from pydantic import Field

from mpc.config.keys.base import Duration, Keys, NotNegative, Number

Factor = Annotated[float, Field(ge=0.01, le=100)]
Share = Annotated[float, Field(ge=0, le=0.5)]


class SimulatedWellKeys(Keys):
    pump_head_factor: Factor = 1.0
    dry_run_head_m: Number | None = None


class SimulatorKeys(Keys):
    """The defaults give a plant that equals the model, but for its drives' ramps."""

    seed: Annotated[int, Field(ge=0)] = 0
    transmissivity_factor: Factor = 1.0
    heterogeneity: Annotated[float, Field(ge=0, le=2)] = 0.0  # standard deviation of ln T
    rest_head_shift_m: Number = 0.0
    pumped_for: Annotated[Duration, Field(le=36500 * 86400)] = 0.0
    ramp: Duration = 10.0  # from standstill to full speed
    head_noise_m: NotNegative = 0.0  # noises are standard deviations
    flow_noise: Share = 0.0
    demand_factor: Factor = 1.0
    demand_noise: Share = 0.0
    wells: dict[str, SimulatedWellKeys] = Field(default_factory=dict)  # by well, or by pump as WELL/KEY
