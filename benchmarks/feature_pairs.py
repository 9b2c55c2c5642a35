"""One small optimization for each pair of a model of time and a kind of event.

    python benchmarks/feature_pairs.py [WORD ...]

The words choose rows or columns. Each cell shows the CPU seconds of a verified solve.
"""

import sys
import time
from dataclasses import dataclass

import rbo_models as rbo

COLUMNS = ("plain", "black box", "system", "SORM", "sampled", "correlated", "expectation")
DISCOUNT, LOSS = 0.04, 8.0


@dataclass
class Member:
    """A member in tension whose resistance and load are lognormal, so that FORM is exact."""

    column: str
    size: rbo.Design
    site: object = 1.0

    def event(self, ages, is_process=False):
        strength = rbo.Lognormal.from_median("strength", median=1, log_std=0.15)
        load = rbo.Lognormal.from_median("load", median=1, log_std=0.25)
        if self.column == "correlated":
            strength, load = rbo.correlated([strength, load], [[1, 0.3], [0.3, 1]])
        self.load = load = rbo.JumpProcess(load, rate=0.5) if is_process else load
        wear = rbo.exp(-0.025 * rbo.time) if ages else 1.0
        resistance = self.size * self.site * strength * wear
        if self.column == "black box":
            box = rbo.BlackBox("margin", _margin, [resistance, load])
            return rbo.LimitState("tension", box)
        mode = rbo.LimitState("tension", resistance - load)
        if self.column == "system":
            other = rbo.Lognormal.from_median("weld", median=1.2, log_std=0.2)
            return rbo.SeriesSystem(
                "member", [mode, rbo.LimitState("weld", self.size * other * wear - load)]
            )
        corrected = {"SORM": rbo.SecondOrder, "sampled": rbo.Sampled}.get(self.column)
        return corrected(mode) if corrected else mode

    def life(self, failures, **options):
        causes = [rbo.Cause(failures, LOSS)]
        return rbo.LifeCycle(self.size, causes=causes, discount=DISCOUNT, **options)


def _margin(resistance, load):
    return resistance - load


def _lasting(member):
    event = member.event(ages=True)
    return member.life(rbo.Shocks(event, rate=0.5, loads=[member.load]))


def _under(policy):
    return lambda member: member.life(member.event(ages=True), policy=policy())


def _interval():
    return rbo.Design("interval", lower=10, upper=100, start=30)


def _plan(member):
    lifetime = rbo.Ageing(member.event(ages=True))
    return rbo.Plan(
        rbo.Deterioration.from_lifetimes([lifetime]),
        interventions=0,
        lifetime=50,
        cost=member.size,
        loss=LOSS,
        discount=DISCOUNT,
    )


ROWS = {
    "crossings": lambda x: x.life(rbo.Crossings(x.event(ages=False, is_process=True))),
    "shocks": lambda x: x.life(rbo.Shocks(x.event(ages=False), rate=0.5)),
    "ageing shocks": lambda x: x.life(rbo.Shocks(x.event(ages=True), rate=0.5)),
    "ageing": lambda x: x.life(x.event(ages=True)),
    "ageing crossings": lambda x: x.life(rbo.Crossings(x.event(ages=True, is_process=True))),
    "age replacement": _under(lambda: rbo.AgeReplacement(_interval(), cost=1.5)),
    "inspections": _under(
        lambda: rbo.Inspections(
            _interval(),
            cost=0.05,
            repair_probability=1 - rbo.exp(-((rbo.time / 20) ** 2)),
            repair_cost=1.5,
        )
    ),
    "block replacement": _under(lambda: rbo.BlockReplacement(_interval(), cost=1.5)),
    "service life": lambda x: x.life(x.event(ages=True), service_life=60),
    "acceptance": lambda x: x.life(rbo.Shocks(x.event(ages=False), rate=0.5)),
    "acceptance of ageing": lambda x: x.life(x.event(ages=True)),
    "plan": _plan,
    "lasting variables": _lasting,
}


@dataclass
class Cell:
    """`model` is a life cycle or a plan, and `figure` its cost or, for a criterion, its rate."""

    model: object
    figure: object
    size: rbo.Design
    is_criterion: bool

    def problem(self):
        if not self.is_criterion:
            return rbo.Problem(minimize=self.figure)
        criterion = rbo.Acceptance(self.size, self.figure, willingness_to_pay=300)
        return rbo.Problem(minimize=self.size, subject_to=criterion.constraints)


def site_factor():
    return rbo.Lognormal.from_median("site", median=1, log_std=0.05)


def cell(row, column, site=None):
    size = rbo.Design("size", lower=2, upper=8, start=3)
    site = site_factor() if column == "expectation" else site or 1.0
    model, is_criterion = ROWS[row](Member(column, size, site)), row.startswith("acceptance")
    figure = model.failure_rate if is_criterion else model.total_cost
    if column == "expectation":
        figure = rbo.expectation(figure, over=site, tolerance=1e-3)
    return Cell(model, figure, size, is_criterion)


def outcome(row, column):
    began = time.process_time()
    try:
        cell(row, column).problem().solve(time_limit=120)
    except rbo.SolveError as error:
        return error.result.status
    except rbo.ModelError:
        return "refused"
    return f"{time.process_time() - began:.1f}"


def main(words):
    rows = [x for x in ROWS if x in words] or ROWS
    columns = [x for x in COLUMNS if x in words] or COLUMNS
    print(f"| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for row in rows:
        print(f"| {row} | {' | '.join(outcome(row, x) for x in columns)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
