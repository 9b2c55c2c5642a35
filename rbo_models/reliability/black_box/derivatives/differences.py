"""The derivatives of a black box by runs, with steps that suit its noise."""

from __future__ import annotations

import math
from collections import Counter, OrderedDict, deque
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..runs.runner import PointFunction
from . import steps
from .expansion import Need, OutputExpansion, Request, Site
from .noise import NoiseMeter, OutputNoise
from .secants import KnownJacobians, secant_hessian
from .stencil import Stencil

_KEPT_GRADIENTS, _KEPT_HESSIANS = 2000, 400
_GRADIENT_CHECKS = 3
_NOISE_REACH, _ROUGH_NOISE_REACH = 1.0, 10.0
_HESSIAN_REACH = {Need.NEARBY_HESSIAN: 0.5, Need.CURVATURE: 0.0}
_HERE = 1e-2


class Derivative(NamedTuple):
    """A gradient or a Hessian, and the errors that `OutputExpansion` describes."""

    numbers: np.ndarray
    error: float


class _KnownHessian(NamedTuple):
    site: Site
    is_for_curvature: bool
    outputs: dict[int, tuple[np.ndarray, Derivative]]
    """By output, which entries are known, and the Hessian."""


class Differences:
    """The derivatives of one black box during one computation.

    No step is shorter than `least_step` standard deviations, or that share of a design.
    """

    def __init__(self, evaluator: PointFunction, least_step: float) -> None:
        self.evaluator, self._least = evaluator, least_step
        width = len(evaluator.signature.arguments)
        self.jacobians = KnownJacobians(width)
        self._last: dict[Hashable, tuple[Hashable, OutputExpansion]] = {}
        self._meter = NoiseMeter(evaluator)
        self._gradients: OrderedDict[tuple[object, ...], Derivative] = OrderedDict()
        self._hessians: deque[_KnownHessian] = deque(maxlen=_KEPT_HESSIANS)
        self._hessian_points = np.empty((0, width))
        self._slopes: dict[int, float] = {}
        self._checks: Counter[int] = Counter()

    def expand(self, request: Request) -> OutputExpansion:
        values = self.evaluator.values(request.x)[:, request.output]
        if request.need is Need.VALUE or not len(values):
            return OutputExpansion.of_values(values, request.x.shape[1])
        # A search asks twice in a row: for the derivatives, and then for their errors.
        arrays = request.x, request.scales, request.wanted
        key = request.need, request.output, *(array.tobytes() for array in arrays)
        if (last := self._last.get(request.caller)) is None or last[0] != key:
            pairs = zip(request.sites, values.tolist(), strict=True)
            with np.errstate(all="ignore"):
                found = OutputExpansion.stacked(self._expansion(request, *pair) for pair in pairs)
            last = self._last[request.caller] = key, found
        return last[1]

    def _expansion(self, request: Request, site: Site, value: float) -> OutputExpansion:
        width, need = len(site.x), request.need
        if math.isnan(value):
            return OutputExpansion(
                np.array(value), np.zeros(width), np.zeros((width, width)), np.zeros(3)
            )
        noise = self.noise(site, request.output, is_careful=need >= Need.HESSIAN)
        gradient = self.gradient(site, request.output, request.wanted, noise, need is Need.ROUGH)
        hessian = Derivative(np.zeros((width, width)), 0.0)
        if need is Need.ROUGH:
            hessian = self._secant_hessian(site, request.output, request.random, gradient)
        elif need > Need.GRADIENT and np.isfinite(gradient.numbers).all():
            hessian = self._hessian(site, request, noise)
        errors = np.array([noise.at_value(value), gradient.error, hessian.error])
        return OutputExpansion(np.array(value), gradient.numbers, hessian.numbers, errors)

    def noise(self, site: Site, output: int, is_careful: bool = False) -> OutputNoise:
        """A black box may be noisy only in places, so a careful estimate comes from close by."""
        if is_careful:
            return self._meter.near(site, output, _NOISE_REACH)
        found = self._meter.near(site, output, math.inf)
        return found if found.is_negligible else self._meter.near(site, output, _ROUGH_NOISE_REACH)

    def gradient(
        self, site: Site, output: int, wanted: np.ndarray, noise: OutputNoise, is_rough: bool
    ) -> Derivative:
        key = site.x.tobytes(), output, wanted.tobytes(), is_rough, noise
        if key not in self._gradients:
            if self.evaluator.has_gradient:
                jacobian, error = self.evaluator.jacobians(site.x[None])[0], noise.gradient
                self._note_slope(site, output, jacobian[output], wanted)
                wanted = self.evaluator.signature.varies
            else:
                jacobian, error = self._by_differences(site, output, wanted, noise, is_rough)
            share = error / self._slopes[output] if self._slopes.get(output) else 0.0
            self.jacobians.add(site.x, jacobian, wanted, share)
            self._gradients[key] = Derivative(np.where(wanted, jacobian[output], 0.0), error)
            if len(self._gradients) > _KEPT_GRADIENTS:
                self._gradients.popitem(last=False)
        return self._gradients[key]

    def _by_differences(
        self, site: Site, output: int, wanted: np.ndarray, noise: OutputNoise, is_rough: bool
    ) -> tuple[np.ndarray, float]:
        """The step depends on the gradient, so a first guess may have to be corrected."""
        scheme = steps.for_gradient(self._relative(site, output, noise), self._least, is_rough)
        for _ in range(3):
            used = scheme
            jacobian = self._stencil(site, output, used).jacobian(wanted, used.is_central)
            self._note_slope(site, output, jacobian[output], wanted)
            relative = self._relative(site, output, noise)
            scheme = steps.for_gradient(relative, self._least, is_rough)
            if used.step / 4 <= scheme.step <= 2 * used.step:
                break
        slope, sigma = self._slopes.get(output, 0.0), self._sigma(site, output, noise)
        error = steps.gradient_error(sigma / slope, used) * slope if slope else sigma / used.step
        return jacobian, error * math.sqrt(wanted.sum())

    def _stencil(self, site: Site, output: int, scheme: steps.Scheme) -> Stencil:
        # The least step is a share of a design, whose unit is a tenth of its size.
        stretch = max(min(10 * self._least, 1.0) / scheme.step, 1.0)
        scales = site.scales * np.where(self.evaluator.signature.is_random, 1.0, stretch)
        return Stencil(self.evaluator, Site(site.x, scales), scheme.step, output)

    def _note_slope(
        self, site: Site, output: int, gradient: np.ndarray, wanted: np.ndarray
    ) -> None:
        scaled, random = gradient * site.scales, wanted & self.evaluator.signature.is_random
        slope = float(np.linalg.norm(scaled[random]) or np.linalg.norm(scaled[wanted]))
        if math.isfinite(slope):
            self._slopes[output] = slope

    def _sigma(self, site: Site, output: int, noise: OutputNoise) -> float:
        return noise.at_value(float(self.evaluator.values(site.x[None])[0, output]))

    def _relative(self, site: Site, output: int, noise: OutputNoise) -> float:
        """The noise as a share of the last gradient of the output."""
        sigma, slope = self._sigma(site, output, noise), self._slopes.get(output, noise.slope)
        if slope:
            return sigma / slope
        return 0.0 if noise.is_negligible else math.inf

    def resolution(self, site: Site, output: int) -> float:
        """The distance within which a second gradient would differ from the first by its errors."""
        noise = self.noise(site, output)
        if self.evaluator.has_gradient:
            return 10 * noise.gradient / (self._slopes.get(output) or math.inf)
        return steps.for_gradient(self._relative(site, output, noise), self._least, True).step

    @property
    def has_met_noise(self) -> bool:
        return self._meter.has_met_noise

    def _secant_hessian(
        self, site: Site, output: int, random: np.ndarray, gradient: Derivative
    ) -> Derivative:
        hessian, scales = np.zeros((len(random), len(random))), site.scales[random]
        # The gradient by the random arguments also changes with the others, which would mislead.
        reach = np.where(random, np.inf, 1e-2 * site.scales)
        points, slopes, errors = self.jacobians.gradients(output, random, site.x, reach)
        if len(points) > 1 and np.isfinite(gradient.numbers).all():
            moves, here = (points - site.x)[:, random] / scales, gradient.numbers[random] * scales
            found = secant_hessian(here, moves, slopes * scales - here, errors)
            hessian[np.ix_(random, random)] = found / np.outer(scales, scales)
        return Derivative(hessian, 0.0)

    def _hessian(self, site: Site, request: Request, noise: OutputNoise) -> Derivative:
        """The Hessian at an earlier site that is near enough, or else at this one."""
        output, is_for_curvature = request.output, request.need is Need.CURVATURE
        rows = request.wanted if request.need is Need.WHOLE_HESSIAN else request.random
        pairs = np.outer(rows, request.wanted) | np.outer(request.wanted, rows)
        reach = _HESSIAN_REACH.get(request.need, _HERE)
        if not (noise.is_negligible or is_for_curvature):
            reach = max(reach, self.resolution(site, output))
        rows_near = np.flatnonzero(site.distance(self._hessian_points) <= reach)[::-1].tolist()
        near = (
            x for i in rows_near if (x := self._hessians[i]).is_for_curvature == is_for_curvature
        )
        earlier = next(near, None)
        known, is_new = earlier or _KnownHessian(site, is_for_curvature, {}), earlier is None
        if output not in known.outputs or np.any(pairs > known.outputs[output][0]):
            if is_new:
                self._hessians.append(known)
                self._hessian_points = np.vstack([self._hessian_points, site.x])[-_KEPT_HESSIANS:]
            noise = self.noise(known.site, output, is_careful=True)
            self._check_gradient(known.site, output, noise)
            known.outputs[output] = pairs, self._measured(known, output, rows, pairs, noise)
        return known.outputs[output][1]

    def _measured(
        self,
        known: _KnownHessian,
        output: int,
        rows: np.ndarray,
        pairs: np.ndarray,
        noise: OutputNoise,
    ) -> Derivative:
        site = known.site
        if self.evaluator.has_gradient:
            relative = noise.gradient / (self._slopes.get(output) or math.inf)
            scheme = steps.for_gradient(relative, self._least, is_rough=True)
            if known.is_for_curvature:
                scheme = steps.for_curvature(0.0, scheme.step)
            stencil = self._stencil(site, output, scheme)
            hessian = stencil.hessian_from_gradients(rows, scheme.is_central)
            return Derivative(hessian, noise.gradient / scheme.step)
        choose = steps.for_curvature if known.is_for_curvature else steps.for_hessian
        scheme = choose(self._relative(site, output, noise), self._least)
        hessian = self._stencil(site, output, scheme).hessian(pairs, scheme.is_central)
        error = steps.hessian_error(self._sigma(site, output, noise), scheme)
        if known.is_for_curvature:
            # What looks smooth on the short line of the noise may still ripple on a longer one.
            longer = self._stencil(site, output, scheme._replace(step=1.6 * scheme.step))
            changes = (longer.diagonal(rows) - hessian.diagonal()[rows]) * site.scales[rows] ** 2
            error = max(error, math.sqrt(np.mean(np.nan_to_num(changes) ** 2)))
        return Derivative(hessian, error)

    def _check_gradient(self, site: Site, output: int, noise: OutputNoise) -> None:
        """Compare the user's gradient with differences.

        A wrong one would give a wrong design point, and nothing else would show it.
        """
        is_done = noise.is_gradient_confirmed or self._checks[output] >= _GRADIENT_CHECKS
        if is_done or not self.evaluator.has_gradient:
            return
        signature = self.evaluator.signature
        given = self.evaluator.jacobians(site.x[None])[0, output]
        jacobian, error = self._by_differences(site, output, signature.varies, noise, False)
        found = jacobian[output]
        misses = np.nan_to_num(np.abs(found - given) * site.scales) * signature.varies
        allowed = 1e-2 * np.abs(found * site.scales).max() + 5 * (error + noise.gradient)
        if misses.max() > allowed:
            worst = int(misses.argmax())
            of = "" if signature.outputs is None else f" of {signature.output_name(output)}"
            raise signature.error(
                site.x[None],
                f"gives {given[worst]:.6g} as its derivative{of} by "
                f"{signature.arguments[worst].name}, but its values give {found[worst]:.6g}",
                "Mend the gradient, or leave it out.",
            )
        self._checks[output] += 1
