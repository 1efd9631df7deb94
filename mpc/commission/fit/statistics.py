"""The statistical conventions that the parts of the fit share."""

from scipy.special import stdtrit

MAD_TO_DEVIATION = 1.4826  # from the median absolute deviation to the standard one, for normal errors
# Errors are correlated in time, so standard errors come from comparing this many blocks of a history.
BLOCKS = 12
_SIGNIFICANCE = 0.05


def critical_t(degrees_of_freedom: int, tests: int = 1) -> float:
    """Student's t for a two-sided 95 % interval, with Bonferroni's correction for several tests."""
    return float(stdtrit(degrees_of_freedom, 1 - _SIGNIFICANCE / 2 / tests))
