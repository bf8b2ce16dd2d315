"""Three-dimensional problems on each kind of section: with exact solutions, and seeded random ones.

`python tests/solids.py FIRST LAST` solves the random problems of those seeds and prints a tally.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
import sympy

import rbhmr_petsc as rb

KINDS = ("box", "disc", "mesh")
# A plate with a round `hole` in curved triangles. Its lower edge is the `floor`.
PLATE = Path(__file__).parent / "data" / "meshes" / "order-2.msh"
SECTIONS = {"box": "box", "disc": "disc", "mesh": {"file": str(PLATE)}}
WALLS = {
    "box": ("front", "back", "bottom", "top"),
    "disc": ("wall",),
    "mesh": ("floor", "hole", "wall"),
}
X, Y, Z, P = sympy.symbols("x y z p")


def domain(kind, length=2, bend=0.15):
    """The keys of a body whose section changes along x. A box's top also slopes along y."""
    top = f"1 + {bend}*x/{length}" + "*(1 + y)" * (kind == "box")
    return {
        "x": (0, length),
        "y": (f"{bend}*sin(3*x/{length})", 1),
        "z": (f"-{bend}*(x/{length})**2", top),
        "section": SECTIONS[kind],
    }


def levels(keys):
    """For the sides with a formula, a function that is constant on it and rises outwards."""
    (y0, y1), (z0, z1) = (map(sympy.sympify, keys[axis]) for axis in "yz")
    ellipse = ((2 * Y - y0 - y1) / (y1 - y0)) ** 2 + ((2 * Z - z0 - z1) / (z1 - z0)) ** 2
    found = {"left": -X, "right": X, "front": y0 - Y, "back": Y - y1, "top": Z - z1}
    found |= {"bottom": z0 - Z, "floor": z0 - Z}
    return found | ({"wall": ellipse} if keys["section"] == "disc" else {})


def manufactured(keys, exact, flux_sides, diffusivity="1 + p**2/2"):
    """The problem with this solution. SymPy gives the data of the Robin conditions."""
    p, boundary = sympy.sympify(exact), {}
    for side in flux_sides:
        normal = [levels(keys)[side].diff(axis) for axis in (X, Y, Z)]
        slope = sum(n * p.diff(axis) for n, axis in zip(normal, (X, Y, Z), strict=True))
        flux = sympy.sympify(diffusivity).subs(P, p) * slope / sympy.sqrt(sum(n**2 for n in normal))
        boundary[side] = {"neumann": str(flux + p - P)}
    return rb.Problem(**keys, diffusivity=diffusivity, exact=exact, boundary=boundary)


def draw(seed):
    """A problem and its options. Odd seeds have rough data, and even ones an exact solution."""
    random, kind = np.random.default_rng(seed), KINDS[seed // 2 % 3]

    def log(low, high):
        return float(f"{low * (high / low) ** random.random():.3g}")

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def middle():
        x, y, z = random.uniform(0.2, 0.8, 3).round(2)
        return f"(x/{length} - {x})", f"(y - {y})", f"(z - {z})"

    def bump(least=0.1):
        return "exp(" + "".join(f" - ({each}/{log(least, 0.6)})**2" for each in middle()) + ")"

    def block():
        return "(" + " and ".join(f"abs{each} < {log(0.08, 0.3)}" for each in middle()) + ")"

    length = log(1, 30)
    keys, sides = domain(kind, length, pick(0, log(0.03, 0.3))), ("left", "right", *WALLS[kind])
    laws = (
        f"1 + {log(0.1, 10)}*p**2",
        f"exp({log(0.2, 1.5)}*tanh(p))",
        f"{log(0.05, 1)} + 1/(1 + p**2)",
    )
    if seed % 2 == 0:
        wave = f"sin({log(1, 12)}*x/{length} + {log(0.3, 3)}*y*z)"
        layer = f"exp(-{log(2, 30)}*{pick('z', f'x/{length}')}*(1 + y/2))/4"
        exact = f"{bump(0.2)} + {log(0.1, 1)}*{pick(wave, wave, layer)}"
        flux_sides = [side for side in sides if side in levels(keys) and random.random() < 0.5]
        problem = manufactured(keys, exact, flux_sides, pick(*laws))
        return problem, {"accuracy": pick(3e-2, 1e-2, 1e-2, 1e-3)}

    medium = pick(
        1,
        f"where({middle()[2]} > 0, {log(1e-2, 1e2)}, 1)",
        f"where({block()}, {log(1e-2, 1e2)}, 1)",
        f"exp({log(0.3, 2)}*sin({log(1, 15)}*x/{length})*cos({log(1, 6)}*y + z))",
    )
    law = pick(
        *laws, f"({log(1e-2, 1)} + p_x^2 + p_y^2 + p_z^2)^({random.uniform(-0.25, 0.6):.2f})"
    )
    conditions = (
        {"dirichlet": 0},
        {"neumann": 0},
        {"neumann": f"-{log(0.1, 100)}*(p - 0.3)"},
        {"neumann": f"where({middle()[0]} < 0, {log(0.05, 1)}*y, 0)"},
    )
    data = {"dirichlet": f"{log(0.1, 1)}*sin({log(1, 10)}*x/{length} + 2*y*z)"}
    boundary = {side: pick(data, *conditions) for side in sides} | {pick(*sides): conditions[0]}
    problem = rb.Problem(
        **keys,
        define={"d": f"({medium})*({law})"},
        boundary=boundary,
        flux=["d*p_x", "d*p_y", pick("d*p_z", "d*p_z", f"d*p_z + {log(0.1, 2)}*tanh(p)")],
        reaction=pick(0, 0, f"{log(0.1, 100)}*p^3", f"{log(1, 100)}*y*p_x", f"{log(1, 1e3)}*p"),
        source=" + ".join(
            f"{log(1, 50) * pick(1, 1, -1)}*{pick(bump, block)()}" for _ in range(pick(1, 2, 3))
        ),
    )
    degree = pick(1, 2, 2, 3)
    across = {"box": (pick(16, 24), pick(18, 24)), "disc": (pick(18, 24),), "mesh": (pick(3, 4),)}
    mesh = [count // degree for count in (int(random.integers(70, 130)), *across[kind])]
    return problem, {
        "mesh": mesh,
        "degree": degree,
        "tol": pick(1e-2, 1e-3, 1e-3, 1e-4, 1e-6),
        "compare": True,
        "no_bound": bool(random.random() < 0.4),
    }


def outcome(seed):
    """Which of failed, wrong and certified hold, and the true error over the one asked for."""
    problem, options = draw(seed)
    try:
        report = rb.solve(problem, **options).report
    except rb.SolverError as error:
        if getattr(error, "solution", None) is None:
            return {"failed"}, np.nan
        report = error.solution.report
    truth, error = report["comparison"] or report["exact"], report["error"]
    if truth is None:
        return {"failed"}, np.nan
    share = truth["h1_error_rel"] / (options.get("tol") or options["accuracy"])
    # A comparison turns a wrong answer into a failure, which a run without it would not see.
    trusted = error["estimate_rel"] <= options["tol"] if "tol" in options else report["converged"]
    false_bound = error["certified"] and error["bound"] < truth.get("h1_error", 0.0)
    facts = {
        "failed": not report["converged"],
        "wrong": (trusted and share > 1) or false_bound,
        "certified": error["certified"],
    }
    return {name for name, holds in facts.items() if holds}, share


if __name__ == "__main__":
    tally = Counter(problems=0, failed=0, wrong=0, certified=0)
    for seed in range(*map(int, sys.argv[1:])):
        facts, share = outcome(seed)
        tally.update(["problems", *facts])
        print(seed, f"{share:.2f}", *sorted(facts), flush=True)
    print(dict(tally))
