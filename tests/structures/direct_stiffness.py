"""Structures in plain NumPy, and nested FORM on them. Nothing here comes from the library."""

import numpy as np
from scipy import optimize, special


def truss(nodes, bars, held, areas, modulus, loads):
    """The displacements by node, and the stresses. `held` nodes are pinned."""
    nodes = np.array(nodes, dtype=float)
    strain = np.zeros((len(bars), *nodes.shape))
    lengths = np.array([np.linalg.norm(nodes[b] - nodes[a]) for a, b in bars])
    for k, (a, b) in enumerate(bars):
        strain[k, b] = (nodes[b] - nodes[a]) / lengths[k] ** 2
        strain[k, a] = -strain[k, b]
    force, moved, free = np.zeros(nodes.shape), np.zeros(nodes.shape), np.ones(nodes.shape, bool)
    free[list(held)], force[list(loads)] = False, list(loads.values())
    stiffness = strain[:, free].T * (modulus * np.array(areas) * lengths) @ strain[:, free]
    moved[free] = np.linalg.solve(stiffness, force[free])
    return moved, modulus * strain[:, free] @ moved[free]


def frame(nodes, members, clamped, areas, inertias, modulus, loads, line_loads):
    """The displacements by node, and each member's six end forces in its own axes.

    `line_loads` act across their members.
    """
    nodes, size = np.array(nodes, dtype=float), 3 * len(nodes)
    stiffness, force, elements = np.zeros((size, size)), np.zeros((len(nodes), 3)), []
    force[list(loads)] = list(loads.values())
    force = force.ravel()
    for k, (a, b) in enumerate(members):
        n = np.linalg.norm(nodes[b] - nodes[a])
        c, s = (nodes[b] - nodes[a]) / n
        local = np.zeros((6, 6))
        local[np.ix_([0, 3], [0, 3])] = modulus * areas[k] / n * np.array([[1, -1], [-1, 1]])
        bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
        bending = bending * np.outer([1, n, 1, n], [1, n, 1, n]) * modulus * inertias[k] / n**3
        local[np.ix_([1, 2, 4, 5], [1, 2, 4, 5])] = bending
        turn = np.kron(np.eye(2), [[c, s, 0], [-s, c, 0], [0, 0, 1]])
        fixed = -line_loads.get(k, 0) * n * np.array([0, 1 / 2, n / 12, 0, 1 / 2, -n / 12])
        at = np.r_[3 * a : 3 * a + 3, 3 * b : 3 * b + 3]
        stiffness[np.ix_(at, at)] += turn.T @ local @ turn
        force[at] -= turn.T @ fixed
        elements.append((local @ turn, at, fixed))
    free, moved = np.repeat([n not in clamped for n in range(len(nodes))], 3), np.zeros(size)
    moved[free] = np.linalg.solve(stiffness[np.ix_(free, free)], force[free])
    return moved.reshape(-1, 3), np.array([x @ moved[at] + fixed for x, at, fixed in elements])


def lognormal(mean, cov, u):
    return mean * np.exp(np.sqrt(np.log1p(cov**2)) * u) / np.sqrt(1 + cov**2)


def gumbel(mean, cov, u):
    scale = mean * cov * 6**0.5 / np.pi
    return mean - scale * (np.euler_gamma + np.log(-special.log_ndtr(u)))


def form(g, start):
    """The index and the design point of g(u), by the iteration of Hasofer, Lind and Rackwitz."""
    u = start
    for _ in range(200):
        gradient = optimize.approx_fprime(u, g, 1e-6)
        slope = np.linalg.norm(gradient)
        beta = (g(u) - gradient @ u) / slope
        u, before = -beta * gradient / slope, u
        if np.linalg.norm(u - before) < 1e-4:
            return beta, u
    raise AssertionError("FORM did not converge")


def nested(weight, margins, variable_count, target, start, bounds):
    """The least weight and its design. `margins(design, u)` gives all limit states."""
    points = np.zeros((len(margins(start, np.zeros(variable_count))), variable_count))

    def excesses(x):
        found = [form(lambda u, k=k: margins(np.exp(x), u)[k], p) for k, p in enumerate(points)]
        points[:] = [point for _, point in found]
        return np.array([beta for beta, _ in found]) - target

    def gradients(x):
        excesses(x)
        rows = []
        for k, u in enumerate(points):
            by_u = optimize.approx_fprime(u, lambda v, k=k: margins(np.exp(x), v)[k], 1e-7)
            by_x = optimize.approx_fprime(x, lambda y, k=k, u=u: margins(np.exp(y), u)[k], 1e-7)
            rows.append(by_x / np.linalg.norm(by_u))
        return np.array(rows)

    found = optimize.minimize(
        lambda x: weight(np.exp(x)) / weight(start),
        np.log(start),
        method="SLSQP",
        bounds=np.log(bounds),
        constraints={"type": "ineq", "fun": excesses, "jac": gradients},
        options={"ftol": 1e-8},
    )
    assert found.success, found.message
    return weight(np.exp(found.x)), np.exp(found.x)
