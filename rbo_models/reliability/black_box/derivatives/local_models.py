"""Quadratic models of a black box around the design points, on which a solver can work freely."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .differences import Differences
from .expansion import Need, OutputExpansion, Request, Site
from .secants import secant_hessian

_LINEAR_BELOW = 0.05  # the share of its value below which a size no longer counts in logarithms


@dataclass(frozen=True)
class IntermediateVariables:
    """Coordinates about a site, in which the response of a structure is nearly linear.

    They are arcsinh(x / knee), in the units of the site. That is a logarithm for the size of a
    member, whose knee is small, and a straight line for any other argument.
    """

    site: Site
    knees: np.ndarray

    @classmethod
    def at(cls, site: Site, is_size: np.ndarray) -> IntermediateVariables:
        is_logarithmic = is_size & (site.x > 3 * site.scales)
        linear = 1e4 * (np.abs(site.x) + site.scales)
        return cls(site, np.where(is_logarithmic, _LINEAR_BELOW * site.x, linear))

    def of(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coordinates, and their first and second derivatives by the arguments."""
        centre, knees = self.site.x, self.knees
        unit, length = self.site.scales / np.hypot(centre, knees), np.hypot(x, knees)
        z = (np.arcsinh(x / knees) - np.arcsinh(centre / knees)) / unit
        return z, 1 / (length * unit), -x / (length**3 * unit)


@dataclass(frozen=True)
class LocalModel:
    """A quadratic in the intermediate variables. It has the value of a run at their site."""

    place: np.ndarray
    variables: IntermediateVariables
    value: float
    gradient: np.ndarray
    hessian: np.ndarray
    noise: float = 0.0

    def expansion(self, x: np.ndarray) -> OutputExpansion:
        z, first, second = self.variables.of(x)
        slope = self.gradient + self.hessian @ z
        value = self.value + z @ (self.gradient + slope) / 2
        hessian = self.hessian * np.outer(first, first) + np.diag(slope * second)
        return OutputExpansion(value, slope * first, hessian, np.array([self.noise, 0.0, 0.0]))


class _ModelGroup:
    """The models of one caller."""

    def __init__(self, models: list[LocalModel]) -> None:
        self._models = models
        self._places = np.array([model.place for model in models])
        self._sites = Site(*np.array([model.variables.site for model in models]).swapaxes(0, 1))

    def nearest(self, place: np.ndarray, x: np.ndarray) -> LocalModel:
        """The model of the same design point, however far the design has moved since."""
        if len(self._models) == 1:
            return self._models[0]
        distances = 1e-3 * np.sum(((x - self._sites.x) / self._sites.scales) ** 2, axis=1)
        if self._places.shape[1:] == place.shape:
            distances += np.sum((place - self._places) ** 2, axis=1)
        return self._models[distances.argmin()]


class LocalModels:
    """The models of one black box: for each caller, one at each of its design points."""

    def __init__(self, differences: Differences) -> None:
        self._differences = differences
        self._models: dict[tuple[Hashable, int], _ModelGroup] = {}
        self._renewed: dict[tuple[Hashable, int], list[LocalModel]] = {}

    def expand(self, request: Request) -> OutputExpansion:
        if not len(request.x):
            return OutputExpansion.of_values(np.empty(0), request.x.shape[1])
        key = request.caller, request.output
        if key not in self._models:
            self._models[key] = self._first_models(request)
        assert request.places is not None
        with np.errstate(all="ignore"):
            return OutputExpansion.stacked(
                self._models[key].nearest(place, x).expansion(x)
                for place, x in zip(request.places, request.x, strict=True)
            )

    def _first_models(self, request: Request) -> _ModelGroup:
        """Another caller's models of the output, or else one at the medians."""
        others = [x for (_, output), x in self._models.items() if output == request.output]
        if others:
            return others[0]
        assert request.at_medians is not None
        return _ModelGroup(self._fitted(request.at_medians(), 0.0))

    def renew(self, request: Request, reach: float) -> OutputExpansion:
        """Fit models at the points of the request. They serve once `adopt` is called.

        A known Jacobian is used if it is within the `reach`, in standard deviations.
        """
        models = self._fitted(request, reach)
        self._renewed.setdefault((request.caller, request.output), []).extend(models)
        return OutputExpansion.stacked(x.expansion(x.variables.site.x) for x in models)

    def adopt(self) -> None:
        self._models |= {key: _ModelGroup(models) for key, models in self._renewed.items()}
        self._renewed = {}

    def move(self, request: Request) -> float:
        """How far the one point of the request lies from the site of its model."""
        assert request.places is not None
        models = self._models[request.caller, request.output]
        model = models.nearest(request.places[0], request.x[0])
        return float(next(request.sites).distance(model.variables.site.x))

    def _fitted(self, request: Request, reach: float) -> list[LocalModel]:
        assert request.places is not None and request.need is not Need.VALUE
        pairs = zip(request.sites, request.places, strict=True)
        with np.errstate(all="ignore"):
            return [self._model(request, site, place, reach) for site, place in pairs]

    def _model(self, request: Request, site: Site, place: np.ndarray, reach: float) -> LocalModel:
        differences, output, wanted = self._differences, request.output, request.wanted
        value = float(differences.evaluator.values(site.x[None])[0, output])
        variables = IntermediateVariables.at(site, request.is_size)
        gradient, hessian = np.zeros(len(wanted)), np.zeros((len(wanted), len(wanted)))
        if not math.isfinite(value):
            return LocalModel(place, variables, math.nan, gradient, hessian)
        if differences.evaluator.has_gradient:
            reach = 0.0  # a gradient of the user's costs no more than a value
        known = partial(differences.jacobians.gradients, output, wanted, site.x)
        if not len(known(max(reach, differences.resolution(site, output)) * site.scales)[0]):
            differences.gradient(site, output, wanted, differences.noise(site, output), True)
        points, slopes, errors = known(math.inf)
        if not len(points):
            return LocalModel(place, variables, math.nan, gradient, hessian)
        z, first, _ = (part[:, wanted] for part in variables.of(points))
        slopes = slopes / first
        base = int(np.argmin(np.sum(z**2, axis=1)))
        found = secant_hessian(slopes[base], z - z[base], slopes - slopes[base], errors)
        gradient[wanted], hessian[np.ix_(wanted, wanted)] = slopes[base] - found @ z[base], found
        noise = differences.noise(site, output).at_value(value)
        return LocalModel(place, variables, value, gradient, hessian, noise)
