"""`[planner]`."""

from mpc.config.keys.base import Keys, PositiveDuration


class PlannerKeys(Keys):
    time_limit: PositiveDuration = 120.0
