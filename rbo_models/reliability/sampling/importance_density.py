"""The density that importance sampling draws from, which is a mixture of normal densities around
the design points.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...algebra.special import from_scipy
from ...numerics.bracketing import bisect
from ..form.search.design_point import DesignPoint

ORIGIN_SHARE = 0.05  # drawn as in crude sampling, so that no weight is above 20
_WIDE_SHARE = 0.1  # drawn far out in all directions, to meet what the search has missed
_LEAST_SHARE = 1e-5
_WIDEST = 3.0


@dataclass(frozen=True)
class MixtureComponent:
    """A normal density around `centre`, with the deviations `scales` along `axes` and 1 in all
    other directions.

    Both are given in the coordinates `places`.
    """

    places: np.ndarray
    centre: np.ndarray
    axes: np.ndarray
    scales: np.ndarray

    def move(self, u: np.ndarray) -> np.ndarray:
        own = u[:, self.places]
        u[:, self.places] = self.centre + own + (own @ self.axes * (self.scales - 1)) @ self.axes.T
        return u

    def log_ratio(self, u: np.ndarray) -> np.ndarray:
        """The logarithm of the ratio of its density to the standard normal one."""
        own = u[:, self.places]
        along = (own - self.centre) @ self.axes
        stretch = along**2 @ (1 - self.scales**-2) / 2 - np.log(self.scales).sum()
        return own @ self.centre - self.centre @ self.centre / 2 + stretch


@dataclass(frozen=True)
class OriginComponent:
    """A normal density around the origin, with the same deviation in all directions."""

    scale: float

    def move(self, u: np.ndarray) -> np.ndarray:
        return self.scale * u

    def log_ratio(self, u: np.ndarray) -> np.ndarray:
        squares = np.einsum("ij,ij->i", u, u)
        return squares * (1 - self.scale**-2) / 2 - u.shape[1] * math.log(self.scale)


@dataclass(frozen=True)
class Mixture:
    dimension: int
    parts: Sequence[MixtureComponent | OriginComponent] = (OriginComponent(1.0),)
    shares: Sequence[float] = (1.0,)

    def draw(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points as rows, and the logarithms of their weights."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], random.random(count))
        u = random.standard_normal((count, self.dimension))
        for index, part in enumerate(self.parts):
            rows = np.flatnonzero(chosen == index)
            u[rows] = part.move(u[rows])
        ratios = np.array([part.log_ratio(u) for part in self.parts]) + np.log(self.shares)[:, None]
        peak = ratios.max(axis=0)
        return u, -peak - np.log(np.exp(ratios - peak).sum(axis=0))


def around(
    points: Sequence[tuple[np.ndarray, DesignPoint]], dimension: int, distance: float, wide: bool
) -> Mixture:
    """The mixture for some design points, each given with the places of its coordinates, and for
    failure at `distance`.
    """
    parts: list[MixtureComponent | OriginComponent] = [OriginComponent(1.0)]
    shares = [ORIGIN_SHARE]
    if wide:
        parts.append(OriginComponent(math.sqrt(1 + distance**2 / dimension)))
        shares.append(_WIDE_SHARE)
    if not points:
        shares[-1] += 1 - sum(shares)
        return Mixture(dimension, parts, shares)
    logs = from_scipy("log_ndtr")([-abs(point.beta) for _, point in points])
    # The weights are more even than the points' probabilities, which FORM gives only roughly.
    sizes = np.exp(0.75 * (logs - logs.max()))
    sizes[sizes < _LEAST_SHARE] = 0.0
    sizes *= (1 - sum(shares)) / sizes.sum()
    for (places, point), size in zip(points, sizes, strict=True):
        components = _components(places, point) if size else []
        parts += components
        shares += [size / len(components) for _ in components]
    return Mixture(dimension, parts, shares)


def _components(places: np.ndarray, point: DesignPoint) -> list[MixtureComponent]:
    """One at the point and, if the surface is curved, one that suits its paraboloid."""
    plain = MixtureComponent(places, point.u, np.empty((len(places), 0)), np.empty(0))
    if point.weights is not None:
        return [plain]
    curvatures, axes = principal_curvatures(point)
    origin_sign = math.copysign(1.0, point.beta)
    depth = _saddlepoint(abs(point.beta), origin_sign * curvatures)
    scales = np.maximum(1 + depth * origin_sign * curvatures, _WIDEST**-2) ** -0.5
    kept = np.abs(scales - 1) > 0.03
    if not kept.any() and abs(depth - abs(point.beta)) < 0.2:
        return [plain]
    return [
        plain,
        MixtureComponent(places, origin_sign * depth * point.alpha, axes[:, kept], scales[kept]),
    ]


def _saddlepoint(distance: float, curvatures: np.ndarray) -> float:
    """The shift of the exponential tilting whose mean lies on the paraboloid."""

    def is_short(depth: float) -> bool:
        terms = 1 + depth * curvatures
        return terms.min(initial=1) > 0 and depth < distance + np.sum(curvatures / terms) / 2

    return float(bisect(is_short, 0.0, distance + len(curvatures) ** 0.5 + 1, 40)[0])


def principal_curvatures(point: DesignPoint) -> tuple[np.ndarray, np.ndarray]:
    """The curvatures of the surface at a design point, least first, and their axes as columns."""
    frame, _ = np.linalg.qr(point.alpha[:, None], mode="complete")
    tangents = frame[:, 1:]
    curvatures, axes = np.linalg.eigh(tangents.T @ point.scaled_hessian @ tangents)
    return curvatures, tangents @ axes
