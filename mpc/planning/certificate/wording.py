"""What a certificate shows, for a person."""

import math


def gap_in_words(epsilon: float | None) -> str:
    """The share is rounded up, because it is a bound."""
    if epsilon is None:
        return "with no bound on how far it is from the best possible"
    percent = 100 * epsilon
    digits = 3 if percent < 0.1 else 2 if percent < 1 else 1
    shown = max(math.ceil(round(percent * 10**digits, 6)), 1) / 10**digits
    return f"within {shown:.{digits}f} % of the best possible"
