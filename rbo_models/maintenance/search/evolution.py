"""The evolutionary algorithm of Higuchi (2008), Table 4.2, as a cross-check."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

import numpy as np

from ...algebra.roles import ProblemView, Proposal
from ...algebra.state import State
from ...arguments import whole_number
from ...errors import ModelError
from ...solvers.nlp import Progress, Settings
from ...solvers.options import with_defaults
from ..evaluation.trajectory import Trajectory, resolved
from .population import Population, violations
from .starts import highest_levels, lowest_levels

if TYPE_CHECKING:
    from ..source import RepairChoice

_DEFAULTS = {"seed": 0, "population": 40, "generations": 250}
# The values of the thesis's own example, in its section 4.8.
_RANKING, _SPREAD, _MUTATION_RATE, _MUTATION_SIZE = 0.9, 2.0, 0.2, 0.025


def search(
    choice: RepairChoice, state: State, problem: ProblemView, settings: Settings
) -> Proposal:
    options = with_defaults("evolution", settings.options, _DEFAULTS)
    seed, size, generations = (
        whole_number(options[name], f"The option '{name}' of evolution", low, high)
        for name, low, high in (
            ("seed", 0, 2**63),
            ("population", 2, 2000),
            ("generations", 1, 10**6),
        )
    )
    population = Population(choice.source, state, problem, problem.constraints)
    for design in population.held:
        raise ModelError(
            f"The solver 'evolution' varies one plan, but design '{design.name}' also enters "
            "another part of the model, such as a limit state. Use another solver."
        )
    began, random = time.monotonic(), np.random.default_rng(seed)
    count, mesh = len(population.designs), choice.mesh
    lower, upper, low, high = _ranges(choice, population)
    is_level = np.arange(len(lower)) >= count
    deviations = np.where(is_level, 1.0, _MUTATION_SIZE * (high - low))

    def legal(genes: np.ndarray) -> np.ndarray:
        return np.clip(np.where(is_level, genes.round(), genes), lower, upper)

    def trajectory_of(genes: np.ndarray) -> Trajectory:
        return Trajectory(
            population.transitions(genes[:, :count], mesh), genes[:, count:].astype(int)
        )

    def scores(genes: np.ndarray) -> np.ndarray:
        """How far the constraints are broken, and then the objective: lower is better."""
        objective, left, right = population.judge(trajectory_of(genes))
        broken = violations(problem.constraints, left, right)
        return np.nan_to_num(np.stack([broken.sum(axis=0), -objective], axis=1), nan=np.inf)

    genes = legal(random.uniform(low, high, (size, len(low))))
    table = scores(genes)
    for generation in range(min(generations, settings.max_iterations)):
        order = np.lexsort(table.T[::-1])[:size]
        genes, table = genes[order], table[order]
        if generation % 25 == 0:
            finer = resolved(trajectory_of(genes[:1]))[0].transitions.mesh
            if finer is not mesh:
                mesh = finer
                table = scores(genes)
        if settings.callback is not None:
            settings.callback(Progress(generation, float(table[0, 1]), float(table[0, 0])))
        if settings.time_limit is not None and time.monotonic() - began > settings.time_limit:
            break
        children = _recombined(genes[_selected(size, random)], random)
        mutates = random.random(children.shape) < _MUTATION_RATE
        children = legal(children + mutates * deviations * random.normal(size=children.shape))
        genes, table = np.vstack([genes, children]), np.vstack([table, scores(children)])
    best = genes[np.lexsort(table.T[::-1])[0]]
    return Proposal(choice.with_levels(best[count:].astype(int)), population.named(best[:count]))


def _ranges(choice: RepairChoice, population: Population) -> list[np.ndarray]:
    """The bounds of the genes, and the narrower range of the first generation."""
    terms, centre = choice.source.terms, population.centre
    least, most = lowest_levels(terms), highest_levels(terms)
    # The bounds of an interval lie far beyond any useful life.
    timetable = choice.source.timetable
    intervals = set(timetable.designs if timetable.specification.lifetime is None else ())
    is_wide = np.array([design in intervals for design in population.designs], dtype=bool)
    is_wide |= ~np.isfinite(population.upper - population.lower)
    reach = np.where(is_wide, np.where(centre == 0, 1.0, np.abs(centre)), np.inf)
    low, high = (
        np.maximum(population.lower, centre - reach),
        np.minimum(population.upper, centre + reach),
    )
    pairs = (population.lower, least), (population.upper, most), (low, least), (high, most)
    return [np.append(*pair) for pair in pairs]


def _selected(size: int, random: np.random.Generator) -> np.ndarray:
    """Stochastic universal sampling on exponential ranks, for an even number of parents."""
    shares, count = np.cumsum(_RANKING ** np.arange(size)), size + size % 2
    pointers = (random.random() + np.arange(count)) / count
    return random.permutation(np.searchsorted(shares / shares[-1], pointers))


def _recombined(parents: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One-point crossover between genes, and then simulated binary crossover of each."""
    first, second = np.split(parents, 2)
    pairs, genes = first.shape
    swaps = np.where(np.arange(genes) < random.integers(0, genes + 1, (pairs, 1)), 1, -1)
    draws = random.random(first.shape)
    spreads = np.where(draws <= 0.5, 2 * draws, 1 / (2 - 2 * draws)) ** (1 / (1 + _SPREAD))
    middle, half = (first + second) / 2, swaps * spreads * (first - second) / 2
    return np.vstack([middle + half, middle - half])
