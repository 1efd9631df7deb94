"""`[web]` and `[history]`."""

from mpc.config.keys.base import Keys, PositiveDuration
from mpc.config.units import DAY, MINUTE


class WebKeys(Keys):
    listen: str = "127.0.0.1:8080"


class HistoryKeys(Keys):
    sample: PositiveDuration = 5 * MINUTE
    keep: PositiveDuration = 400 * DAY
