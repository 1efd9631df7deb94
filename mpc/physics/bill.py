"""What pumping costs. Plans, simulations and reports are all priced here."""

from mpc.config.site import Site
from mpc.units import Array


def cost_of_starts(site: Site, starts: Array) -> float:
    """`starts` counts each pump's."""
    return float(starts @ [pump.type.start_cost for pump in site.pumps])


def cost_of_peak(power_kw: Array, price_per_kw: float, paid_kw: float) -> float:
    """For raising the month's peak above what is already paid for. `power_kw` has each step's mean."""
    return price_per_kw * max(float(power_kw.max(initial=0.0)) - paid_kw, 0.0)


def total_cost(site: Site, energy_kwh: Array, price: Array, starts: Array, peak_cost: float = 0.0) -> float:
    """Eq. 11 over some periods, each with its energy and price, and the charges for starts and peak."""
    return float(energy_kwh @ price) + cost_of_starts(site, starts) + peak_cost
