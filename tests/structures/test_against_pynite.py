"""Trusses and frames against the finite-element package PyNiteFEA."""

import numpy as np
import pytest
from outside import need

import rbo_models as rbo

TOWER_NODES = [(-2, -2, 0), (2, -2, 0), (2, 2, 0), (-2, 2, 0), (-1, 0, 3), (1, 0.5, 3), (0, 0, 5)]
TOWER_BARS = [
    (0, 4),
    (3, 4),
    (1, 4),
    (1, 5),
    (2, 5),
    (3, 5),
    (4, 5),
    (4, 6),
    (5, 6),
    (0, 6),
    (2, 6),
]
BRIDGE_NODES = [(0, 0), (4, 0), (8, 0), (12, 0), (4, 3), (8, 3.5)]
BRIDGE_BARS = [(0, 1), (1, 2), (2, 3), (0, 4), (4, 5), (5, 3), (1, 4), (2, 5), (1, 5), (2, 4)]


def values(expressions):
    return np.vectorize(lambda x: x.evaluate(), otypes=[float])(expressions)


def as_parameters(name, numbers):
    """So that the response is computed from expressions, and not folded into numbers."""
    table = np.empty(np.shape(numbers), dtype=object)
    for at in np.ndindex(table.shape):
        table[at] = rbo.Parameter(f"{name}{at}", float(np.array(numbers)[at]))
    return table


def pynite(nodes, members, areas, inertias, moduli):
    try:
        from Pynite import FEModel3D
    except ImportError:
        need(False, "PyNiteFEA: pip install PyNiteFEA")
    model = FEModel3D()
    for index, node in enumerate(nodes):
        model.add_node(f"n{index}", *[*node, 0][:3])
    for k, (a, b) in enumerate(members):
        model.add_material(f"e{k}", moduli[k], moduli[k] / 2.6, 0.3, 0)
        model.add_section(f"s{k}", areas[k], inertias[k], inertias[k], inertias[k])
        model.add_member(f"m{k}", f"n{a}", f"n{b}", f"e{k}", f"s{k}")
    return model


def by_node(model, *names):
    return np.array([[getattr(x, name)["Combo 1"] for name in names] for x in model.nodes.values()])


@pytest.mark.parametrize("moving", [False, True], ids=["numbers", "expressions"])
@pytest.mark.parametrize(
    ("nodes", "bars", "supports", "cases"),
    [
        (BRIDGE_NODES, BRIDGE_BARS, {0: "xy", 3: "y"}, [{1: (0, -90), 3: (5, -7)}, {5: (20, 4)}]),
        (
            TOWER_NODES,
            TOWER_BARS,
            dict.fromkeys(range(4), "xyz"),
            [{6: (9, -4, -50), 4: (0, 8, 0)}],
        ),
    ],
    ids=["plane", "space"],
)
def test_truss(nodes, bars, supports, cases, moving):
    areas, moduli = np.linspace(1e-3, 3e-3, len(bars)), np.linspace(2e8, 1e8, len(bars))
    places = as_parameters("x", nodes) if moving else nodes
    sections = as_parameters("area", areas)
    truss = rbo.Truss(places, bars, supports=supports, areas=sections, modulus=moduli)
    axes = "XYZ"[: len(nodes[0])]
    for loads in cases:
        model = pynite(nodes, bars, areas, areas * 1e-3, moduli)
        for k in range(len(bars)):
            model.def_releases(f"m{k}", Ryi=True, Rzi=True, Ryj=True, Rzj=True)
        for node in range(len(nodes)):
            held = [x.lower() in supports.get(node, "") or x not in axes for x in "XYZ"]
            model.def_support(f"n{node}", *held, True, True, True)
            for axis, force in zip(axes, loads.get(node, ()), strict=False):
                model.add_node_load(f"n{node}", f"F{axis}", force)
        model.analyze_linear()

        response = truss.response(loads)
        tensions = np.array([-member.axial(0) for member in model.members.values()])
        moved, reactions = (by_node(model, *(x + a for a in axes)) for x in ("D", "RxnF"))
        assert values(response.displacements) == pytest.approx(moved, abs=1e-11)
        assert values(response.reactions) == pytest.approx(reactions, abs=1e-8)
        assert values(response.forces) == pytest.approx(tensions, abs=1e-8)
        assert values(response.stresses) == pytest.approx(tensions / areas, abs=1e-5)


@pytest.mark.parametrize("moving", [False, True], ids=["numbers", "expressions"])
@pytest.mark.parametrize("hinges", [{}, {2: "end", 5: "start", 6: "both"}], ids=["rigid", "hinged"])
def test_gabled_frame_of_two_storeys(hinges, moving):
    nodes = [(0, 0), (6, 0), (0, 3), (6, 3), (0.1, 6), (6, 6), (3, 7.5)]
    members = [(0, 2), (1, 3), (2, 3), (2, 4), (3, 5), (4, 6), (6, 5)]
    areas, inertias = np.linspace(4e-3, 9e-3, 7), np.linspace(2e-4, 5e-5, 7)
    supports, loads = {0: "xyr", 1: "xy"}, {2: (12, -3, 0), 4: (7, 0, 5), 1: (1, 2, 3)}
    distributed = {2: (0, -20), 5: (1, -6), 6: (0, -4), 0: (3, -1)}

    model = pynite(nodes, members, areas, inertias, [2e8] * 7)
    for node in range(len(nodes)):
        x, y, r = (axis in supports.get(node, "") for axis in "xyr")
        model.def_support(f"n{node}", x, y, True, True, True, r)
        for direction, load in zip(["FX", "FY", "MZ"], loads.get(node, ()), strict=False):
            model.add_node_load(f"n{node}", direction, load)
    for k in range(len(members)):
        where = hinges.get(k)
        model.def_releases(f"m{k}", Rzi=where in ("start", "both"), Rzj=where in ("end", "both"))
        for direction, load in zip(["FX", "FY"], distributed.get(k, ()), strict=False):
            model.add_member_dist_load(f"m{k}", direction, load, load)
    model.analyze_linear()

    frame = rbo.Frame(
        as_parameters("x", nodes) if moving else nodes,
        members,
        supports=supports,
        areas=areas,
        inertias=as_parameters("inertia", inertias),
        modulus=2e8,
        hinges=hinges,
    )
    response = frame.response(loads, distributed=distributed)
    assert values(response.displacements) == pytest.approx(
        by_node(model, "DX", "DY", "RZ"), abs=1e-10
    )
    reactions = by_node(model, "RxnFX", "RxnFY", "RxnMZ")
    assert values(response.reactions) == pytest.approx(reactions, abs=1e-7)
    for k, member in enumerate(model.members.values()):
        # PyNite counts compression as positive, and hogging in a member that runs to the right.
        length, turn = member.L(), member.T()[2, 2]
        moments = [-turn * member.moment("Mz", at * length) for at in (0, 1, 0.3)]
        shears = [turn * member.shear("Fy", at * length) for at in (0, 1)]
        middle, force = (-member.axial(at * length) for at in (0.5, 0.3))
        ours = [*response.moments[k], response.moment(k, 0.3), *response.shears[k]]
        ours += [response.forces[k], response.force(k, 0.3)]
        assert values(ours) == pytest.approx([*moments, *shears, middle, force], abs=1e-7)
        stresses = [middle / areas[k], force / areas[k] + moments[2] * 0.1 / inertias[k]]
        assert values([response.stresses[k], response.stress(k, 0.3, 0.1)]) == pytest.approx(
            stresses
        )


def test_a_three_hinged_arch_needs_no_rotation_at_its_crown():
    arch = rbo.Frame(
        [(0, 0), (4, 3), (8, 0)],
        [(0, 1), (1, 2)],
        supports={0: "xy", 2: "xy"},
        areas=1,
        inertias=1,
        modulus=1,
        hinges={0: "end", 1: "start"},
    )
    assert values(arch.response({1: (0, -6)}).forces) == pytest.approx([-5, -5])
    with pytest.raises(rbo.ModelError, match="Node 1 carries a moment"):
        arch.response({1: (0, 0, 1)})
