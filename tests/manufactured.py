"""Problems with known solutions, and errors measured without the solver's own quadrature.

`python tests/manufactured.py 0 100` solves the seeded ones, and counts the wrong answers.
"""

import re
import sys
import time
from dataclasses import dataclass, field

import numpy as np
import sympy
from numpy.polynomial import legendre

import rbhmr_petsc as rb

SIDES = ("left", "right", "bottom", "top")
STEP = 1e-60  # imaginary: a function's value there holds its derivative, free of cancellation
NAMES = {**vars(np), "atan": np.arctan, "abs": lambda z: z * np.sign(z.real)}


def value(text, **variables):
    return eval(str(text).replace("^", "**"), NAMES | variables) + 0 * sum(variables.values())


@dataclass
class Known:
    """A problem whose `exact` solution has its sharp features at these fractions of x and y."""

    exact: str
    x: tuple = (0, 1)
    y: tuple = (0, 1)
    flux: tuple = ("p_x", "p_y")
    features: tuple = ((), ())
    keys: dict = field(default_factory=dict)

    def problem(self):
        return rb.Problem(x=self.x, y=self.y, flux=list(self.flux), exact=self.exact, **self.keys)

    def gradient(self, x, y):
        steps = {"x": x + STEP * 1j, "y": y + 0j}, {"x": x + 0j, "y": y + STEP * 1j}
        return [value(self.exact, **each).imag / STEP for each in steps]

    def error(self, solution):
        """The relative error in the H¹ seminorm."""
        (s, along), (t, across) = (
            gauss_rule(solution.report["degree"] + 3, places, self.fractions(solution, axis))
            for axis, places in enumerate(self.features)
        )
        x, y, weights = self.points(s[:, None], t)
        weights = weights * np.outer(along, across)
        true, found = np.array(self.gradient(x, y)), np.array(solution.gradient(x + 0 * y, y))
        return np.sqrt(np.sum(weights * (found - true) ** 2) / np.sum(weights * true**2))

    def flow_error(self, solution):
        """The greatest error of an inflow, over the largest flow."""
        report, true = solution.report, self.inflow()
        largest = max(map(abs, [*true.values(), report["source"], report["reaction"]]))
        return max(abs(report["inflow"][side] - true[side]) for side in SIDES) / largest

    def inflow(self):
        even, found = np.linspace(0, 1, 200), {}
        (s, along), (t, across) = (gauss_rule(10, places, even) for places in self.features)
        for end, sign in enumerate((-1, 1)):
            x, y, areas = self.points(end + 0 * t, t)
            found[SIDES[end]] = sign * across @ (areas * self.fluxes(x, y)[0]) / self.length
            x, y, _ = self.points(s, end)
            slope, flux = value(self.y[end], x=x + STEP * 1j).imag / STEP, self.fluxes(x, y)
            found[SIDES[2 + end]] = sign * self.length * along @ (flux[1] - slope * flux[0])
        return found

    @property
    def length(self):
        return self.x[1] - self.x[0]

    def points(self, s, t):
        x = self.x[0] + self.length * s
        lower, upper = (value(wall, x=x) for wall in self.y)
        return x, lower + (upper - lower) * t, self.length * (upper - lower)

    def fluxes(self, x, y):
        state = dict(zip(("p_x", "p_y"), self.gradient(x, y), strict=True))
        return [value(a, x=x, y=y, p=value(self.exact, x=x, y=y), **state) for a in self.flux]

    @staticmethod
    def fractions(solution, axis):
        edges = solution.edges[axis]
        return (edges - edges[0]) / (edges[-1] - edges[0])


def gauss_rule(count, places, edges):
    """On the cells between `edges`, cut further in geometric steps towards the `places`."""
    steps = np.outer([-1, 1], 0.3 ** np.arange(1, 25)).ravel()
    more = (np.array(places, dtype=float)[:, None] + np.r_[0, steps]).ravel()
    edges = np.union1d(edges, more[(more > 0) & (more < 1)])
    edges = edges[np.diff(edges, prepend=-1) > 1e-14]
    points, weights = legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()


def chessboard(order):
    """Kellogg's problem: four squares of two materials, whose solution goes as r^order."""
    angle, turn = f"{order}*(2*atan(abs(y)/(sqrt(x^2 + y^2) + abs(x))) - pi/4)", order * np.pi / 4
    same = "where(y > 0, x, -x) > 0"
    shape = f"where({same}, {np.sin(turn)}*cos({angle}), {np.cos(turn)}*sin({angle}))"
    diffusivity = f"where(x*y > 0, {np.tan(turn) ** -2}, 1)"
    return Known(
        f"(x^2 + y^2)^{order / 2}*where(y > 0, 1, -1)*{shape}",
        (-1, 1),
        (-1, 1),
        (f"{diffusivity}*p_x", f"{diffusivity}*p_y"),
        ([0.5], [0.5]),
        {"source": 0},
    )


def seeded(seed):
    """A problem with random coefficients, walls, sides and features; and an accuracy for it."""
    random = np.random.default_rng(seed)

    def uniform(low, high):
        return round(random.uniform(low, high), 3)

    def scale(low, high):
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.2g}")

    length, walls = scale(1, 12), ("0", "1")
    if random.random() < 0.5:
        lower = f"{uniform(0, 0.2)}*sin({uniform(1, 7)}*x/{length})"
        walls = lower, f"1 + {uniform(-0.4, 0.6)}*x/{length}"
    s, t = f"(x/{length})", f"((y - ({walls[0]}))/({walls[1]} - ({walls[0]})))"
    terms = [f"{uniform(0.2, 1)}*sin({uniform(1, 9)}*{s} + 1)*cos({uniform(0, 5)}*{t} + {s})"]
    places, tightest = ([], []), 1e-6
    for kind in random.choice(["layer", "corner", "front", "bump", "none"], 2, replace=False):
        size, (i, j) = scale(0.02, 1), random.integers(2, size=2)
        if kind == "layer":
            terms.append(f"{size}*exp(-({1 - 2 * j})*({(s, t)[i]} - {j})/{scale(1e-4, 0.1)})")
            places[i].append(j)
        elif kind == "corner":
            radius = f"(({s} - {i})*{length})^2 + ({t} - {j})^2"
            terms.append(f"{size}*(({radius})/(1 + {length}^2))^{uniform(0.3, 0.9)}")
            places[0].append(i)
            places[1].append(j)
            tightest = max(tightest, 1e-5)
        elif kind == "front":
            line = f"{s} - {uniform(0.3, 0.7)} - {uniform(-0.3, 0.3)}*({t} - 0.5)"
            terms.append(f"{size}*tanh({scale(5, 40)}*({line}))")
            tightest = max(tightest, 1e-5)
        elif kind == "bump":
            a, b = uniform(0.05, 0.95), uniform(0.05, 0.95)
            radius = f"(({s} - {a})*{length})^2 + ({t} - {b})^2"
            terms.append(f"{size}*exp(-({radius})/{scale(2e-3, 0.2)}^2)")
            places[0].append(a)
            places[1].append(b)
    exact = " + ".join(terms)
    diffusivity = random.choice(
        [
            f"{scale(0.1, 10)}",
            f"1 + {uniform(0, 3)}*p^2",
            f"exp({uniform(-1.5, 1.5)}*p)",
            f"exp({uniform(0, 2.5)}*sin(5*{s} + 3*y))",
            f"1 + {uniform(0, 2)}/sqrt(1 + p_x^2 + p_y^2)",
        ]
    )
    flux = f"({diffusivity})*p_x", f"{scale(0.2, 5)}*({diffusivity})*p_y"
    reaction = random.choice(["0", f"{scale(0.1, 100)}*p", "p^3", f"{scale(0.1, 10)}*p_x"])
    boundary = {}
    for side in random.choice(SIDES[1:], random.integers(4), replace=False):
        robin = f"{random.choice([0, scale(0.1, 20)])}*({exact} - p)"
        boundary[str(side)] = {"neumann": f"{normal_flux(exact, flux, walls, side)} + {robin}"}
    keys = {"reaction": str(reaction), "boundary": boundary}
    return Known(exact, (0, length), walls, flux, places, keys), scale(tightest, 3e-2)


class Exponential(sympy.Function):
    """SymPy's own would be split into factors that overflow."""

    def fdiff(self, index=1):
        return self


def normal_flux(exact, flux, walls, side):
    p, lower, upper = (sympy.sympify(each, {"exp": Exponential}) for each in (exact, *walls))
    along, across = flux
    sign, slope = (1, upper.diff("x")) if side == "top" else (-1, lower.diff("x"))
    wall = f"({sign})*({across} - ({slope})*{along})/sqrt(1 + ({slope})^2)"
    state = {"p": p, "p_x": p.diff("x"), "p_y": p.diff("y")}
    text = re.sub(r"\bp(_.)?\b", lambda m: f"({state[m[0]]})", along if side == "right" else wall)
    return text.replace("Exponential", "exp")


def main(first, stop):
    tally = {"right": 0, "wrong": 0, "failed": 0}
    for seed in range(first, stop):
        (known, accuracy), start = seeded(seed), time.process_time()
        try:
            solution = rb.solve(known.problem(), accuracy=accuracy)
        except rb.SolverError as failure:
            tally["failed"] += 1
            print(seed, f"A={accuracy:.1e} failed:", failure, flush=True)
            continue
        seconds, report = time.process_time() - start, solution.report
        error, flow_error = known.error(solution), known.flow_error(solution)
        effectivity = report["error"]["pde_rel"] / error
        verdict = "right" if error <= accuracy and flow_error <= accuracy else "wrong"
        tally[verdict] += 1
        print(
            f"{seed} A={accuracy:.1e} {verdict}: error/A {error / accuracy:.2f}, flows/A "
            f"{flow_error / accuracy:.2f}, estimate/error {effectivity:.2f}, "
            f"{len(report['rounds'])} rounds, {report['unknowns']} unknowns, {seconds:.1f} s",
            flush=True,
        )
    print(tally)
    return tally["wrong"]


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])) > 0)
