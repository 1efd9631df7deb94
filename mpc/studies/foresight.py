"""What a controller could have known of a site's prices and demand at a given time."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from mpc.config.file_series import FileSeries, known_until
from mpc.config.series import Series, week_seconds
from mpc.config.site import Site
from mpc.units import WEEK, Array

_WEEKS = 4


@dataclass(frozen=True, eq=False)
class TypicalWeek(Series):
    """The mean of the same local time in the four weeks before."""

    past: Series
    zone: ZoneInfo

    def means(self, start: float, step: float, count: int) -> Array:
        weeks = []
        for back in range(1, _WEEKS + 1):
            earlier = start - back * WEEK
            slip = week_seconds(start, self.zone) - week_seconds(earlier, self.zone)  # at a clock change
            weeks.append(self.past.means(earlier + (slip + WEEK / 2) % WEEK - WEEK / 2, step, count))
        return np.asarray(np.mean(weeks, axis=0))


def prices_known_until(time: float, published_at: float, zone: ZoneInfo) -> float:
    """The end of today; or of tomorrow, once its prices are out."""
    now = datetime.fromtimestamp(time, zone)
    midnight = now.replace(hour=0, minute=0, second=0, microsecond=0)
    published = now >= midnight + timedelta(seconds=published_at)
    return (midnight + timedelta(days=2 if published else 1)).timestamp()


def as_known(site: Site, time: float) -> Site:
    """A price file ends where publication has reached, and a demand file becomes a forecast from its past.

    A list is a fixed tariff or the operator's own profile, which the controller knows in full.
    """
    if site.tariff and isinstance(site.tariff.price, FileSeries):
        until = prices_known_until(time, site.tariff.published_at, site.zone)
        site = replace(site, tariff=replace(site.tariff, price=known_until(site.tariff.price, until)))
    demands = tuple(
        replace(demand, flow=TypicalWeek(known_until(demand.flow, time), site.zone))
        if isinstance(demand.flow, FileSeries)
        else demand
        for demand in site.demands
    )
    return site if demands == site.demands else replace(site, demands=demands)
