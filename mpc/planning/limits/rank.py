"""The ranks of limits. Where limits conflict, the one of lower rank gives way."""

from enum import StrEnum, auto

from mpc.config.site import Site


class Rank(StrEnum):
    OVERFLOW = auto()  # a tank's highest level
    # These are the words of `planner.priorities`, which may put them in another order.
    HEAD = auto()
    HEAD_DIFFERENCE = auto()
    BLEND = auto()
    GROUP = auto()
    MAX_PRESSURE = auto()
    DEMAND = auto()
    MIN_PRESSURE = auto()
    STEADY_FLOW = auto()
    # These always come last.
    PUMP_RULES = auto()  # on starts and stops
    FINAL = auto()  # a tank's volume at the horizon's end
    PACE = auto()  # of a long permit
    UNREACHABLE = auto()  # a limit that no pumping could keep
    MARGINS = auto()  # what the closed loop keeps clear of the limits


LOWEST_RANKS = (Rank.PUMP_RULES, Rank.FINAL, Rank.PACE, Rank.UNREACHABLE, Rank.MARGINS)


def ranks_in_order(site: Site) -> list[Rank]:
    """The most important first."""
    return [Rank.OVERFLOW, *map(Rank, site.planner.priorities), *LOWEST_RANKS]
