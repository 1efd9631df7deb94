"""What a certificate shows, for a person."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `wellmpc status` starts without NumPy
    from mpc.planning.plan import Plan


def gap_in_words(epsilon: float | None) -> str:
    """The share is rounded up, because it is a bound."""
    if epsilon is None:
        return "no bound on its gap to the best possible"
    percent = 100 * epsilon
    digits = 3 if percent < 0.1 else 2 if percent < 1 else 1
    shown = max(math.ceil(round(percent * 10**digits, 6)), 1) / 10**digits
    return f"within {shown:.{digits}f} % of the best possible"


def status_in_words(plan: "Plan") -> str:
    limits = "a limit gave way" if plan.given_up else "every limit holds"
    return f"{limits}; {gap_in_words(plan.certificate.epsilon)}"
