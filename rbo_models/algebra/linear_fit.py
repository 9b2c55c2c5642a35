"""A linear model of numbers that have no formula, which a program holds fixed during one run.

The values come from a numerical method, such as sampling. If the program also holds their first
derivatives, and both are measured again until the design stops moving, then the optimum of the
program is that of the true problem.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import casadi
import numpy as np

from .blocks import Blocks
from .program import Program


@dataclass(frozen=True, eq=False)
class LinearFit:
    """`jacobian` has a row for each value and a column for each input. It is valid at `origin`."""

    origin: np.ndarray
    jacobian: np.ndarray

    def blocks(self) -> Blocks:
        return {"origin": self.origin, "jacobian": self.jacobian}

    @staticmethod
    def lower(program: Program, inputs: Sequence[casadi.SX]) -> tuple[casadi.SX, casadi.SX]:
        """The change of each value and the move of each input since the fit.

        The implicit must give the fit's blocks as its group "fit".
        """
        with program.group("fit"):
            move = casadi.vertcat(casadi.SX(0, 1), *inputs) - program.constants("origin")
            return casadi.densify(program.constants("jacobian") @ move), move
