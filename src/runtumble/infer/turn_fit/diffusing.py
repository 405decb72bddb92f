"""Rotational diffusion over bins of angle, by the series in the modes of a circle or a sphere."""

import numpy as np
from numpy.polynomial.legendre import legvander

from runtumble.aliases import Floats

_MODES = 200
_LEAST_SPREAD = 10 / _MODES**2  # rad²; the series resolves no less
_STRAYS = 1e-4  # per radian; keeps a likelihood finite


class Diffusing:
    """A `spread` is the rotational diffusion times the duration, in rad²."""

    def __init__(self, edges: Floats, planar: bool) -> None:
        self.edges, orders, centres = edges, np.arange(1, _MODES), (edges[1:] + edges[:-1]) / 2
        if planar:
            self._rates, self._at_centres = orders**2, np.cos(np.outer(centres, orders))
            even, modes = edges / np.pi, 2 / np.pi * np.sin(np.outer(edges, orders)) / orders
        else:
            legendre = legvander(np.cos(edges), _MODES)
            self._rates = orders * (orders + 1)
            self._at_centres = legvander(np.cos(centres), _MODES - 1)[:, 1:]
            even, modes = (1 - legendre[:, 1]) / 2, (legendre[:, :-2] - legendre[:, 2:]) / 2
        self._even, self._modes = np.diff(even), np.diff(modes.T)

    def from_rest(self, spreads: Floats) -> Floats:
        """The logarithm of each bin's share, along a new last axis, for turns that start at 0."""
        return self._log_shares(self._decay(spreads))

    def further(self, log_shares: Floats, spreads: Floats) -> Floats:
        """The same for turns that start from these shares, with one spread for each row."""
        start = np.exp(log_shares) @ self._at_centres
        return self._log_shares(start * self._decay(spreads)[:, None])

    def _decay(self, spreads: Floats) -> Floats:
        return np.exp(-np.minimum((spreads[..., None] + _LEAST_SPREAD) * self._rates, 50))

    def _log_shares(self, amplitudes: Floats) -> Floats:
        masses = (self._even + amplitudes @ self._modes).clip(0) + _STRAYS * np.diff(self.edges)
        return np.log(masses / masses.sum(axis=-1, keepdims=True))
