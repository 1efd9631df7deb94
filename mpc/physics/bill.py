"""What pumping costs. Plans, simulations and reports are all priced here."""

from mpc.config.site import Site
from mpc.units import Array


def cost_of_starts(site: Site, starts: Array) -> float:
    """`starts` counts each pump's."""
    return float(starts @ [pump.type.start_cost for pump in site.pumps])


def total_cost(site: Site, energy_kwh: Array, price: Array, starts: Array) -> float:
    """Eq. 11 over some periods, each with its energy and price, and the charge for starts."""
    return float(energy_kwh @ price) + cost_of_starts(site, starts)
