"""What power costs in each step, in money per unit of flow·lift/η (m⁴/s).

The peak charge c·max(0, highest power − paid) is at least Σ π·(power − paid), for any multipliers π ≥ 0 that
sum to at most c. So they act as an addition to the prices.
"""

from dataclasses import dataclass

import numpy as np

from mpc.planning.conditions import Conditions
from mpc.planning.problem import KW_PER_M4_S, KWH_PER_M4, money_per_m4_s
from mpc.planning.solution import Solution
from mpc.units import Array


@dataclass(frozen=True, eq=False)
class Prices:
    conditions: Conditions
    peak_shares: Array  # π/c, for each step. They sum to at most 1

    @property
    def peak_charge(self) -> float:
        """c."""
        return self.conditions.peak_price * KW_PER_M4_S

    @property
    def paid_peak(self) -> float:
        return self.conditions.past.peak_kw / KW_PER_M4_S

    @property
    def of_power(self) -> Array:
        now = self.conditions
        return now.price * now.seconds * KWH_PER_M4 + self.peak_charge * self.peak_shares

    @property
    def already_paid(self) -> float:
        """To be taken off Σ price·power."""
        return float(self.peak_charge * self.peak_shares.sum() * self.paid_peak)


def energy_prices(conditions: Conditions) -> Prices:
    """Without the peak charge."""
    return Prices(conditions, np.zeros_like(conditions.price))


def prices_with_peak(conditions: Conditions, solution: Solution) -> Prices:
    multipliers = solution.peak_multiplier * money_per_m4_s(conditions)
    whole = max(multipliers.sum(), conditions.peak_price * KW_PER_M4_S)
    return Prices(conditions, multipliers / (whole or 1.0))
