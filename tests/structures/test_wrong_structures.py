"""Mechanisms and bad input."""

import math

import pytest

import rbo_models as rbo

SQUARE = [(0, 0), (4, 0), (4, 3), (0, 3)]
BRACED = [(0, 3), (1, 2), (2, 3), (0, 2)]


def truss(nodes=SQUARE, bars=BRACED, **changes):
    given = {"supports": {0: "xy", 1: "xy"}, "areas": rbo.Design("a", 1, 9), "modulus": 200}
    return rbo.Truss(nodes, bars, **given | changes)


def portal(**changes):
    given = {"supports": {0: "xy", 1: "xy"}, "areas": 1, "inertias": 1, "modulus": 200}
    return rbo.Frame(SQUARE, BRACED[:3], **given | changes)


@pytest.mark.parametrize(
    ("build", "motion"),
    [
        (lambda: truss(bars=BRACED[:3]), "node [23] can move in x"),
        (lambda: truss(nodes=[*SQUARE, (9, 9)]), "node 4 can move"),
        (lambda: truss(nodes=[(*node, 0) for node in SQUARE]), "node . can move in z"),
        (
            lambda: truss([(0, 0), (2, 0), (1, math.sin(math.pi))], [(0, 2), (1, 2)]),
            "node 2.* in y",
        ),
        (lambda: truss([(0, 0), (0.6, 0.2), (0.3, 0.1)], [(0, 2), (1, 2)]), "node 2 can move"),
        (lambda: portal(hinges={2: "both"}), "node [23] can move in x"),
        (lambda: portal(supports={0: "y", 1: "y"}), "node . can move in x"),
    ],
)
def test_a_mechanism_is_refused_with_its_node_and_direction(build, motion):
    with pytest.raises(rbo.ModelError, match=f"mechanism.*{motion}"):
        build()


def test_a_design_that_makes_a_mechanism_is_named_where_it_is_used():
    rise = rbo.Design("rise", lower=-1, upper=1)
    sag = truss([(0, 0), (2, 0), (1, rise)], [(0, 2), (1, 2)]).response({2: (0, -1)}).displacements
    assert sag[2, 1].evaluate({"rise": 1, "a": 1}) == pytest.approx(-(2**0.5) / 200)
    with pytest.raises(rbo.ModelError, match=r"mechanism.*node 2 can move in y"):
        sag[2, 1].evaluate({"rise": 0, "a": 1})


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: truss(nodes=[]), "nodes of a truss must be a list"),
        (lambda: truss(nodes=dict(enumerate(SQUARE))), "nodes of a truss must be a list"),
        (lambda: truss(nodes=[*SQUARE[:3], (0, 3, 1)]), "Node 3 has 3 coordinates"),
        (lambda: truss(nodes=[*SQUARE[:3], (0, math.nan)]), "coordinate of node 3"),
        (lambda: truss(nodes=[*SQUARE[:3], (0, 0)]), "Bar 0 has no length"),
        (lambda: truss(bars=[*BRACED, (1, 4)]), "Bar 4 names node 4.*from 0 to 3"),
        (lambda: truss(bars=[*BRACED, (1, -1)]), "Bar 4 names node -1"),
        (lambda: truss(bars=[*BRACED, (1, 1)]), "Bar 4 must join two different"),
        (lambda: truss(supports=[0, 1]), "'supports' must be a dictionary"),
        (lambda: truss(supports={0: "xy", 1: "xz"}), "support of node 1.*out of 'xy'"),
        (lambda: truss(supports=dict.fromkeys(range(4), "xy")), "hold every node"),
        (lambda: truss(areas=[1, 2, 3]), "4 bars, but 3 values of the area"),
        (lambda: truss(areas=[1, 2, 0, 3]), "area of bar 2 is 0"),
        (lambda: truss(modulus="steel"), "modulus of the bars must be a number"),
        (lambda: truss().response({7: (0, 1)}), "'loads' names node 7"),
        (lambda: truss().response({2: -10}), r"load on node 2 must be given as \(fx, fy\)"),
        (lambda: truss().response({2: (0, 1, 2)}), "load on node 2"),
        (lambda: portal(hinges={2: "left"}), "hinge of member 2"),
        (lambda: portal().response(distributed={3: (0, 1)}), "names member 3"),
        (lambda: portal().response(distributed={2: 5}), r"member 2 must be given as \(qx, qy\)"),
        (lambda: portal().response().moment(2, 3.5), "share of the length"),
    ],
)
def test_bad_input_is_named(build, cause):
    with pytest.raises(rbo.ModelError, match=cause):
        build()
