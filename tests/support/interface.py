"""Describes what programs can rely on, in the version of rbo-models that is installed.

To record a release, run this file with that release's Python environment:

    python tests/support/interface.py RELEASE_CHECKOUT tests/released/COMMIT
"""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
import tempfile
from operator import attrgetter
from pathlib import Path

import typer.main

import rbo_models as rbo
from rbo_models.cli.app import app

RELEASED = Path(__file__).parents[1] / "released"
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
COMMANDS = [
    "solve rc-column --check --json",
    "cases --json",
    "cases rc-column --json",
    "sweep steel-column budget=5000,6000 --json",
    "compare rc-beam --solvers ipopt --json",
]


def pages(checkout):
    return [checkout / "README.md", *sorted((checkout / "docs").glob("*.md"))]


def examples(page):
    return "\n".join(PYTHON_BLOCK.findall(page.read_text("utf-8")))


def members(kind):
    """The methods, properties and fields of a class."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {*dir(kind), *(field.name for field in fields)}


def documented(checkout):
    """The names that the manual writes as attributes."""
    manual = "\n".join(page.read_text("utf-8") for page in pages(checkout))
    code = " ".join(re.findall(r"```.*?```|`.*?`", manual, re.DOTALL))
    # The manual means the source of a case, and not the internal one of a limit state or a plan.
    return {*re.findall(r"\.([a-z]\w*)", code)} - {"source"}


def objects():
    """One of each kind of object that a program makes or gets back."""
    size, target = rbo.Design("size", lower=1, upper=9, start=5), rbo.Parameter("target", 3)
    load = rbo.JumpProcess(rbo.Normal("load", mean=2, std=0.5), rate=1)
    mode = rbo.LimitState("mode", size * rbo.Lognormal("strength", mean=1, cov=0.1) - load)
    system, crossings = rbo.SeriesSystem("system", [mode]), rbo.Crossings(mode)
    policy, wear = rbo.AgeReplacement(20, cost=0.5), rbo.Lifetime.weibull(scale=40, shape=3)
    life = rbo.LifeCycle(1, causes=[rbo.Cause(wear, 5)], discount=0.05, policy=policy)
    problem = rbo.Problem(minimize=size, subject_to=[mode.beta >= target])
    result = problem.solve()
    chain = rbo.Deterioration([[-0.1, 0, 0], [0.1, -0.1, 0], [0, 0.1, 0]])
    plan = rbo.Plan(chain, times=[10], lifetime=20, benefit=1, loss=5, discount=0.05)
    return {
        "design": size,
        "parameter": target,
        "variable": rbo.Gumbel("wind", mean=1, std=0.2),
        "process": load,
        "limit state": mode,
        "analysis": mode.analyze(),
        "system": system,
        "system analysis": system.analyze(),
        "second order": rbo.SecondOrder(mode),
        "second-order analysis": rbo.SecondOrder(mode).analyze(),
        "sampled": rbo.Sampled(mode),
        "sample": rbo.sample(mode),
        "crossings": crossings,
        "sampled rate": rbo.sample(crossings, cov=0.1),
        "lifetime": wear,
        "policy": policy,
        "life cycle": life,
        "life-cycle simulation": life.simulate(histories=100),
        "acceptance": rbo.Acceptance(size, crossings, willingness_to_pay=100),
        "deterioration": chain,
        "plan": plan,
        "plan analysis": plan.analyze(),
        "intervention": plan.analyze().interventions[0],
        "plan simulation": plan.simulate(histories=100),
        "result": result,
        "attempt": result.attempts[0],
        "check": result.checks[0],
        "active constraint": result.active[0],
        "check by sampling": (audit := result.check()),
        "row of that check": audit.rows[0],
        "casadi program": problem.to_casadi(),
        "study": rbo.sweep(problem, {"target": [3]}),
        "case": rbo.cases.describe("rc-column"),
    }


def public_names(written):
    """The package's names, and those members of its classes that the manual writes."""
    names = [*rbo.__all__]
    names += [f"{x}.{name}" for x in ("cases", "plots") for name in getattr(rbo, x).__all__]
    for name in rbo.__all__:
        if inspect.isclass(kind := getattr(rbo, name)):
            names += [f"{name}.{member}" for member in sorted(members(kind) & written)]
    return names


def parameters(name):
    """The name, kind and default of each parameter, or None for what cannot be called."""
    owner, _, member = name.rpartition(".")
    if owner and inspect.isclass(kind := getattr(rbo, owner)):
        assert member in members(kind), f"{name} is gone"
        found = getattr(kind, member, None)
    else:
        found = attrgetter(name)(rbo)
    try:
        signature = inspect.signature(found)
    except (TypeError, ValueError):
        return None
    return [
        [x.name, x.kind.name, None if x.default is x.empty else repr(x.default)]
        for x in signature.parameters.values()
    ]


def flags():
    """The options of the command and of each of its subcommands."""
    group = typer.main.get_command(app)
    return {
        name: sorted(x for own in command.params for x in own.opts if x.startswith("-"))
        for name, command in {"rbo": group, **group.commands}.items()
    }


def key_paths(data, path=""):
    """The place of each key in JSON data, such as `.checks[].name`."""
    if isinstance(data, dict):
        inner = {f"{path}.{key}": value for key, value in data.items()}
        return {*inner, *(x for own, value in inner.items() for x in key_paths(value, own))}
    if isinstance(data, list):
        return {x for value in data for x in key_paths(value, f"{path}[]")}
    return set()


def exported_names(nl_file):
    """Without the numbers of nodes, since an adaptive grid may have more or fewer of them."""
    lines = {
        x: nl_file.with_suffix(f".{x}").read_text("utf-8").splitlines() for x in ("col", "row")
    }
    return {x: sorted({re.sub(r"\[[\d/]+\]", "[]", name) for name in lines[x]}) for x in lines}


def recorded(name):
    """The entries of that name in the records of all releases, as (key, value) pairs."""
    files = sorted(RELEASED.glob(f"*/{name}.json"))
    return [entry for file in files for entry in json.loads(file.read_text("utf-8")).items()]


def record(checkout, folder):
    def printed(command):
        words = [sys.executable, "-m", "rbo_models", *command.split()]
        return json.loads(subprocess.run(words, capture_output=True, check=False).stdout)

    def exported(case):
        with tempfile.TemporaryDirectory() as scratch:
            rbo.cases.load(case).write_nl(Path(scratch, "case.nl"))
            return exported_names(Path(scratch, "case.nl"))

    written, cases = documented(checkout), rbo.cases.names()
    records = {
        "signatures": {name: parameters(name) for name in public_names(written)},
        "attributes": {kind: sorted(written & set(dir(x))) for kind, x in objects().items()},
        "flags": flags(),
        "command-keys": {x: sorted(key_paths(printed(x))) for x in COMMANDS},
        "result-keys": {x: sorted(key_paths(rbo.cases.load(x).solve().to_dict())) for x in cases},
        "export-names": {case: exported(case) for case in cases},
    }
    (folder / "manual").mkdir(parents=True, exist_ok=True)
    for name, entries in records.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(x)}" for key, x in entries.items())
        (folder / f"{name}.json").write_text(f"{{\n{lines}\n}}\n", "utf-8")
    for page in filter(examples, pages(checkout)):
        (folder / "manual" / f"{page.stem}.txt").write_text(examples(page), "utf-8")


if __name__ == "__main__":
    record(*map(Path, sys.argv[1:]))
