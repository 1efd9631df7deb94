"""`[simulator]`: how the simulated plant differs from the controller's model."""

from mpc.config.keys.base import Keys


class SimulatorKeys(Keys):
    seed: int = 0
