"""The sum over past steps in eq. 7, by FFT, so that its cost grows almost linearly with the horizon."""

import copy
from typing import Self

import numpy as np

from mpc.units import Array


class Convolution:
    """`kernel[lag, point, well]`, applied to tables of at most as many steps as it has lags.

    Where only `first_share` of the first step is left, its flows act on later steps by that share. They act
    on the first step itself in full, since most of a well's drawdown comes at once.
    """

    def __init__(self, kernel: Array, first_share: float = 1.0) -> None:
        self._size, self._at_once, self._first_share = 2 * len(kernel), kernel[0].copy(), first_share
        self._spectrum = np.fft.rfft(kernel, self._size, axis=0)

    def with_first_share(self, share: float) -> Self:
        other = copy.copy(self)
        other._first_share = share
        return other

    def apply(self, flow: Array) -> Array:
        """The drawdown at each (step, point)."""
        passed = (1 - self._first_share) * flow[0]
        # A value in the first step alone is the same at every frequency.
        product = self._spectrum @ (np.fft.rfft(flow, self._size, axis=0) - passed)[:, :, None]
        drawdown = np.fft.irfft(product[:, :, 0], self._size, axis=0)[: len(flow)]
        drawdown[0] += self._at_once @ passed
        return drawdown

    def transposed(self, weight: Array) -> Array:
        """The gradient of Σ weight·drawdown, at each (step, well)."""
        product = np.fft.rfft(weight, self._size, axis=0).conj()[:, None, :] @ self._spectrum
        gradient = np.fft.irfft(product[:, 0, :].conj(), self._size, axis=0)[: len(weight)]
        gradient[0] += (1 - self._first_share) * (weight[0] @ self._at_once - gradient[0])
        return gradient
