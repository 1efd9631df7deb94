"""What pumping costs. Plans, simulations and reports are all priced here."""

import numpy as np

from mpc.config.periods import period_at
from mpc.config.site import Site
from mpc.units import HOUR, Array


def cost_of_starts(site: Site, starts: Array) -> float:
    """`starts` counts each pump's."""
    return float(starts @ [pump.type.start_cost for pump in site.pumps])


def cost_of_peak(power_kw: Array, price_per_kw: float, paid_kw: float) -> float:
    """For raising the month's peak above what is already paid for. `power_kw` has each step's mean."""
    return price_per_kw * max(float(power_kw.max(initial=0.0)) - paid_kw, 0.0)


def cost_of_monthly_peaks(site: Site, step_start: Array, seconds: Array, energy_kwh: Array) -> float:
    """For a run of steps, with the `seconds` that were metered of each. Part of a month bears its share."""
    if not (site.tariff and site.tariff.peak_price):
        return 0.0
    cost, time = 0.0, float(step_start[0])
    while time <= step_start[-1]:
        month = period_at(time, "month", site.zone)
        within = (step_start >= month.start) & (step_start < month.end)
        price = site.tariff.peak_price * float(np.sum(seconds[within])) / month.seconds
        cost += cost_of_peak(energy_kwh[within] * HOUR / site.control.step, price, 0.0)
        time = month.end
    return cost


def total_cost(site: Site, energy_kwh: Array, price: Array, starts: Array, peak_cost: float = 0.0) -> float:
    """Eq. 11 over some periods, each with its energy and price, and the charges for starts and peak."""
    return float(energy_kwh @ price) + cost_of_starts(site, starts) + peak_cost
