"""One function whose design points are searched for, and what has been found of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ....numerics.beta_ranges import REMOTE_BETA
from ..function.template import Template
from .design_point import DesignPoint
from .margins import Margins


@dataclass(eq=False)
class SearchState:
    """One function to search, the points to follow, and what has been found of it."""

    template: Template
    deterministic: np.ndarray
    guesses: Sequence[tuple[Template, np.ndarray]] = ()
    wants_rivals: bool = False
    """Whether each branch of g is searched even if the search is not global."""
    rough_beyond: float = REMOTE_BETA
    """Beyond this distance, a design point of a black box is not worth the runs of a Hessian."""
    origin_sign: float = 1.0
    """The sign of g at the origin, or NaN."""
    points: list[DesignPoint] = field(default_factory=list)
    followed: list[DesignPoint] = field(default_factory=list)
    beyond: list[DesignPoint] = field(default_factory=list)
    """Followed points that are no design points now, but still bound the index from above."""
    hidden: list[DesignPoint] = field(default_factory=list)
    """The nearest points of branches of g that lie within the failure region of another one."""
    sign_change: float = math.inf
    """A distance within which g is known to change its sign."""
    undefined: float = math.inf
    """A distance at which g was not a number."""
    has_open_branches: bool = False
    """Whether g has more parallel systems in series than the search could go through."""
    pole: bool = False
    singularity: float = math.inf
    """A distance at which a failure region begins because a linear system becomes singular."""
    blocked: float = math.inf
    """If a search through a black box got stuck, the estimated distance of failure from
    the origin.
    """
    stuck_at: np.ndarray | None = None
    """Where that search has ended."""
    extrapolated: float = math.inf
    """The estimated distance of a far surface that lies behind runs without a value."""
    obstacle: str | None = None
    """The template's own explanation of why there is no reliable design point."""
    notes: Sequence[str] = ()
    """The template's own notes. Each continues a sentence that begins with the limit state."""
    explains_undefined: bool = False
    """Whether those notes say all there is to say about places where g is not a number."""

    @property
    def distance(self) -> float:
        return abs(self.points[0].beta) if self.points else math.inf

    @property
    def beta(self) -> float:
        """The signed index. Where g is not a number at the origin, that counts as failure."""
        origin_sign = -1.0 if math.isnan(self.origin_sign) else self.origin_sign
        distance = self.distance if self.is_resolved else self.sign_change
        return origin_sign * (self.extrapolated if self.is_extrapolated else distance) + 0.0

    @property
    def is_resolved(self) -> bool:
        """Whether the nearest point explains every change of sign that was seen."""
        slack = 1e-6 + (2 * self.points[0].accuracy if self.points else 0.0)
        return self.distance <= self.sign_change * (1 + 1e-6) + slack

    @property
    def is_extrapolated(self) -> bool:
        return self.extrapolated < min(self.distance, self.sign_change)

    @property
    def fails_at_singularity(self) -> bool:
        """Whether the nearest failure that was seen lies at a singularity, with no design point."""
        return not self.is_resolved and self.singularity <= self.sign_change * (1 + 1e-6)

    @property
    def margins(self) -> Margins:
        return Margins.of(self.template, self.deterministic, self.origin_sign)

    def may_act(self, in_parallel: bool) -> bool:
        has_modes = self.template.switches.any() and not math.isnan(self.origin_sign)
        return bool(has_modes) and self.margins.may_act(in_parallel)

    def add(self, point: DesignPoint) -> DesignPoint:
        """Add the point, and return it. If the same point is known already, return that one."""
        for known in self.points:
            if known.is_at(point):
                return known
        self.points.append(point)
        self.points.sort(key=lambda known: abs(known.beta))
        return point

    def restart(self) -> None:
        """Forget all that was found, and start the next search from the present points."""
        guesses = [(x.template, x.u) for x in self.points if x.template is self.template]
        fresh = SearchState(self.template, self.deterministic, guesses, self.wants_rivals)
        vars(self).update(vars(fresh))
