"""The sum over past steps in eq. 7, by FFT, so that its cost grows almost linearly with the horizon."""

import numpy as np

from mpc.units import Array


class Convolution:
    """`kernel[lag, point, well]`, applied to tables of at most as many steps as it has lags."""

    def __init__(self, kernel: Array) -> None:
        self._size = 2 * len(kernel)
        self._spectrum = np.fft.rfft(kernel, self._size, axis=0)

    def apply(self, flow: Array) -> Array:
        """The drawdown at each (step, point)."""
        product = self._spectrum @ np.fft.rfft(flow, self._size, axis=0)[:, :, None]
        return np.fft.irfft(product[:, :, 0], self._size, axis=0)[: len(flow)]

    def transposed(self, weight: Array) -> Array:
        """The gradient of Σ weight·drawdown, at each (step, well)."""
        product = np.fft.rfft(weight, self._size, axis=0).conj()[:, None, :] @ self._spectrum
        return np.fft.irfft(product[:, 0, :].conj(), self._size, axis=0)[: len(weight)]
