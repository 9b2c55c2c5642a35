"""Which design points of a limit state the program holds, and in which form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ...numerics.beta_ranges import MAX_BETA
from .function.batch import unit
from .search.corners import with_margins
from .search.cuts import Cut, are_lost, cuts_at
from .search.design_point import DesignPoint
from .search.search_state import SearchState

_MOST_POINTS = 12


class CornerForm(Enum):
    WEIGHTS = auto()
    """A corner has a weight for each kink. Exports keep this form from release to release."""
    MARGINS = auto()
    """A corner has a multiplier for each margin."""
    RIVALS = auto()
    """As `MARGINS`, and other design points join the program before they are the nearest.

    This is valid only for an index that the optimizer wants large, since the program treats the
    index as a lower bound of all their distances.
    """


@dataclass(frozen=True, eq=False)
class HeldPoints:
    """The `points` of one node, and what earlier searches have shown about them."""

    points: Sequence[DesignPoint] = ()
    cuts: Sequence[Cut] = ()
    has_switched: bool = False
    """Whether another point has ever taken over from the nearest one."""

    def after(self, search: SearchState, form: CornerForm, is_node: bool) -> HeldPoints:
        """The points to hold after a new search. A node of a grid holds one point, on g itself."""
        if not search.points:
            return replace(self, points=(), cuts=())
        nearest, followed = search.points[0], search.followed + search.beyond
        switches = _is_new(nearest, followed)
        if form is CornerForm.RIVALS and search.origin_sign > 0:
            switches = switches or _has_jumped(search)
            if switches or self.has_switched or has_cut_sets(search):
                return self._with_rivals(search, switches or self.has_switched)
        if switches:
            # The optimizer gains by following a point that is no longer the nearest. So from the
            # second change on, the program keeps the conditions of all of them.
            followed = [nearest, *followed] if self.has_switched else []
        points = _in_order(followed, nearest)
        if not is_node:
            points = [_in_form(point, search, form) for point in points]
        return HeldPoints(points, (), (self.has_switched or switches) and not is_node)

    def _with_rivals(self, search: SearchState, has_switched: bool) -> HeldPoints:
        """The nearest point and its rivals.

        The index is at most the distance of any of them, also of a hidden one.
        """
        nearest, *others = search.points
        reach, template = max(MAX_BETA, 2 * nearest.beta), search.template
        others += search.hidden + search.beyond
        rivals = sorted((x for x in others if x.beta < reach), key=lambda x: x.beta)
        points = [nearest]
        for rival in rivals:
            if not (rival.is_flat or any(x.is_at(rival) for x in points)):
                points.append(rival)
        points, cuts = points[:_MOST_POINTS], []
        if (
            has_switched
            and template.is_small
            and not (template.is_expensive or has_cut_sets(search))
        ):
            known = [x.direction for x in self.cuts] + [x.alpha for x in (*self.points, *points)]
            cuts = cuts_at(template, search.deterministic, nearest.beta, known)
        return HeldPoints(
            [_in_form(x, search, CornerForm.RIVALS) for x in points], cuts, has_switched
        )


def has_cut_sets(search: SearchState) -> bool:
    """Whether modes of g may fail in parallel. A large g must show that in its formula."""
    senses = search.template.senses(search.deterministic)
    return 1.0 in senses or (0.0 in senses and search.template.is_small)


def _is_new(nearest: DesignPoint, followed: Sequence[DesignPoint]) -> bool:
    """Whether the nearest point is none of those that were followed from the last design."""
    return bool(followed) and min(abs(x.beta - nearest.beta) for x in followed) > 1e-8


def _has_jumped(search: SearchState) -> bool:
    """Whether the search has ended far from where a solver left a point."""
    with np.errstate(all="ignore"):
        return are_lost([unit(u) for _, u in search.guesses], [x.alpha for x in search.points])


def _in_order(followed: list[DesignPoint], nearest: DesignPoint) -> list[DesignPoint]:
    if followed and abs(followed[0].beta - nearest.beta) > 1e-5:
        followed = sorted(followed, key=lambda x: abs(x.beta - nearest.beta))
    # Only a point with a positive index bounds the true one from above, and a flat point is about
    # to vanish.
    followed = followed[:1] + [x for x in followed[1:] if x.beta > 0 and not x.is_flat]
    return followed[:_MOST_POINTS] or [nearest]


def _in_form(point: DesignPoint, search: SearchState, form: CornerForm) -> DesignPoint:
    """The point as the program states it: with its margins, with its weights, or on its own smooth
    piece of g.

    g itself is avoided, since a solver stalls where g changes from one piece to another.
    """
    template, is_corner = point.template, point.weights is not None
    if template is not search.template:
        return replace(point, corner=None)
    if form is not CornerForm.WEIGHTS and point.beta * search.origin_sign >= 0:
        may_become_corner = point.corner is not None or has_cut_sets(search)
        if is_corner or (form is CornerForm.RIVALS and may_become_corner):
            return with_margins(search, point)
    if template.has_pieces and not is_corner:
        template = template.piece_at(point.u, search.deterministic)
    return replace(point, template=template, corner=None)
