"""Paths of load processes, played step by step, with nothing from the library."""

import numpy as np

STEP = 0.02


class Paths:
    """Standard normal variables and processes. Each path is a row, and each time a column."""

    def __init__(self, count=24_000, steps=101, seed=1):
        self.random, self.shape = np.random.default_rng(seed), (count, steps)

    def fixed(self):
        return self.random.standard_normal((self.shape[0], 1))

    def jumps(self, rate):
        return self.random.random(self.shape, dtype=np.float32) < rate * STEP

    def wave(self, rate):
        counts = np.cumsum(self.jumps(rate), axis=1)
        draws = self.random.standard_normal((self.shape[0], counts.max() + 1))
        return np.take_along_axis(draws, counts, axis=1)

    def smooth(self, omega):
        """Two harmonics with normal amplitudes, whose mean square frequency is omega^2."""
        phases = np.outer(omega * np.sqrt([0.4, 1.6]), STEP * np.arange(self.shape[1]))
        amplitudes = self.random.standard_normal((self.shape[0], 4)) / np.sqrt(2)
        return amplitudes @ np.r_[np.cos(phases), np.sin(phases)]


def crossings(margins, losses=None):
    """The rate of steps from the safe into the failed state, and its standard error.

    With `losses`, each such step counts with the greatest loss of the modes that it fails.
    """
    failed = np.array([margin <= 0 for margin in np.broadcast_arrays(*margins)])
    losses = losses or [1.0] * len(margins)
    # What happens within one step is missed. Steps of twice the length show how much that is.
    rates = 2 * _count(failed, losses) - _count(failed[:, :, ::2], losses)
    rates /= STEP * (failed.shape[2] - 1)
    return rates.mean(), rates.std() / np.sqrt(len(rates))


def _count(failed, losses):
    is_down = failed.any(axis=0)
    path, step = np.nonzero(~is_down[:, :-1] & is_down[:, 1:])
    return np.bincount(path, np.max(failed[:, path, step + 1].T * losses, axis=1), len(is_down))
