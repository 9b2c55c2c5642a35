"""An importance density that is fitted to samples of an event, so that it needs no design point."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .importance_density import ORIGIN_SHARE, Mixture, MixtureComponent, OriginComponent

_CHAIN_SAMPLES = 6  # so many samples of a Markov chain are worth one independent sample
_MOST_SPLITS, _LEAST_SAMPLES = 3, 60
_LEAST_GAIN = 0.25  # of the mean log-likelihood, for a split
_EARLIER_SHARE, _SHELL_SHARE = 0.2, 0.05


def principal_axes(u: np.ndarray, effective: float) -> tuple[np.ndarray, np.ndarray]:
    """The axes, as columns, along which the deviation of the samples differs from 1 by more than
    chance explains, and those deviations.
    """
    centred = u - u.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(u))
    # The eigenvalues of pure noise lie between these limits (Marchenko and Pastur).
    noise = math.sqrt(u.shape[1] / effective)
    is_narrow = (variances < 0.8 * (1 - noise) ** 2) & (noise < 1)
    kept = (is_narrow | (variances > 1.2 * (1 + noise) ** 2)) & (variances > 1e-20)
    return axes[:, kept], np.sqrt(variances[kept])


def fitted(clouds: Sequence[tuple[np.ndarray, float]], earlier: Mixture) -> Mixture:
    """A mixture for some sets of samples, each given with its share.

    The `earlier` mixture keeps a part, so that what it has covered is not lost.
    """
    # A region that lies all around the origin has no centre and no axes, but it has a radius.
    likeliest = max(clouds, key=lambda cloud: cloud[1])[0]
    shell = OriginComponent(max(math.sqrt(np.mean(likeliest**2)), 1.0))
    parts = [OriginComponent(1.0), shell, *earlier.parts]
    shares = [ORIGIN_SHARE, _SHELL_SHARE, *(_EARLIER_SHARE * x for x in earlier.shares)]
    rest = (1 - sum(shares)) / sum(share for _, share in clouds)
    for u, share in clouds:
        for cluster in _clusters(u, _MOST_SPLITS):
            for part, own in _with_tails(_component(cluster)):
                parts.append(part)
                shares.append(rest * share * own * len(cluster) / len(u))
    return Mixture(earlier.dimension, parts, shares)


def _component(u: np.ndarray) -> MixtureComponent:
    axes, scales = principal_axes(u, len(u) / _CHAIN_SAMPLES)
    return MixtureComponent(np.arange(u.shape[1]), u.mean(axis=0), axes, scales)


def _with_tails(part: MixtureComponent) -> list[tuple[MixtureComponent, float]]:
    """The tails of a failure region are longer than those of a narrow normal density, so wider
    copies keep the weights bounded.
    """
    if not np.any(part.scales < 1):
        return [(part, 1.0)]
    widths = (np.fmin(1.15 * part.scales, 1.0), np.fmin(2.2 * part.scales, 1.0), 1.0)
    return [
        (MixtureComponent(part.places, part.centre, part.axes, np.fmax(part.scales, x)), share)
        for x, share in zip(widths, (0.55, 0.3, 0.15), strict=True)
    ]


def _clusters(u: np.ndarray, splits: int) -> list[np.ndarray]:
    """The samples, halved along their longest axis as long as two densities fit clearly better."""
    if not splits or len(u) < 2 * _LEAST_SAMPLES:
        return [u]
    centred = u - u.mean(axis=0)
    along, cut = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1], 0.0
    for _ in range(5):
        if not _LEAST_SAMPLES <= np.sum(along > cut) <= len(u) - _LEAST_SAMPLES:
            return [u]
        side = along > cut
        cut = (along[side].mean() + along[~side].mean()) / 2
    clusters = [x for half in (u[side], u[~side]) for x in _clusters(half, splits - 1)]
    logs = [_component(x).log_ratio(u) + math.log(len(x) / len(u)) for x in clusters]
    gain = np.mean(np.logaddexp.reduce(logs) - _component(u).log_ratio(u))
    by_chance = (len(clusters) - 1) * u.shape[1] * _CHAIN_SAMPLES / len(u)
    return clusters if gain > _LEAST_GAIN + by_chance else [u]
