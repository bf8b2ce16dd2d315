"""Seeded problems with narrow features, and their solutions, found without the package."""

from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import legendre
from scipy import special
from scipy.interpolate import PchipInterpolator

AXES = "xyz"
SIDES = {
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}
NAMES = {**vars(np), "atan": np.arctan, "erf": special.erf, "min": np.minimum, "max": np.maximum}
STEP = 1e-60  # imaginary: a function's value there holds its derivative, free of cancellation


def function(text, *names):
    """Of a formula that this file wrote."""
    code = compile(str(text).replace("^", "**"), "formula", "eval")

    def evaluated(*values):
        with np.errstate(all="ignore"):
            return eval(code, NAMES | dict(zip(names, values, strict=True))) + 0 * sum(values)

    return evaluated


def graded(stop, marks, ratio=2.0, start=0.0):
    """Edges that close in on each mark, which is a place and the least distance from it."""
    edges = [np.linspace(start, stop, 9)]
    for place, least in marks:
        steps = least * ratio ** np.arange(np.log((stop - start) / least) / np.log(ratio))
        edges += [place - steps, [place], place + steps]
    return np.unique(np.concatenate(edges).clip(start, stop))


def gauss(edges, count=12):
    points, weights = legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()


class Antiderivative:
    """From the first of the `edges`, between which the integrand is smooth."""

    def __init__(self, integrand, edges):
        self.integrand, self.edges = integrand, edges
        self.sums = np.r_[0, np.cumsum(self._between(edges[:-1], edges[1:]))]
        self.total = self.sums[-1]

    def __call__(self, t):
        cell = np.searchsorted(self.edges[1:-1], t)
        return self.sums[cell] + self._between(self.edges[cell], t)

    def inverse(self, values):
        """For a positive integrand: Newton's method, within the cell that holds the root."""
        cell = np.searchsorted(self.sums[1:-1], values)
        t = np.interp(values, self.sums, self.edges)
        for _ in range(6):
            t = t - (self(t) - values) / self.integrand(t)
            t = np.clip(t, self.edges[cell], self.edges[cell + 1])
        return t

    def _between(self, start, stop):
        points, weights = gauss(np.array([0.0, 1.0]))
        widths = np.asarray(stop - start)
        return (
            self.integrand(np.asarray(start)[..., None] + widths[..., None] * points)
            @ weights
            * widths
        )


class Dice:
    def __init__(self, seed):
        self._random = np.random.default_rng(seed)

    def uniform(self, low, high):
        return round(float(self._random.uniform(low, high)), 4)

    def scale(self, low, high):
        return float(f"{np.exp(self._random.uniform(np.log(low), np.log(high))):.2g}")

    def pick(self, *choices):
        return choices[self._random.integers(len(choices))]

    def chance(self, share):
        return self._random.random() < share

    def width(self):
        return self.scale(1e-5, 1e-2)


@dataclass
class Case:
    """`value`, `gradient` and `flux` are the truth, on the box from 0 to the `sizes`.

    `marks` has those of each axis. A profile varies along one `axis` alone. `inside` is the larger
    of the source and the reaction. Where Dirichlet data jump, `infinite` is a tuple of sides.
    """

    kind: str
    sizes: tuple
    keys: dict
    value: object
    gradient: object
    flux: object
    marks: list
    inside: float = 0.0
    axis: int | None = None
    tightest: float = 1e-5
    infinite: tuple | None = None
    accuracy: float | None = None
    parts: dict = field(default_factory=dict)  # by name, the true flow
    outputs: dict = field(default_factory=dict)  # by name, the true value and its scale


@dataclass
class Shape:
    """A bump of height 1 in one variable, with the tables or fields that its `text` names."""

    name: str
    text: str
    function: object
    marks: list
    keys: dict = field(default_factory=dict)


SMOOTH = {
    "gaussian": "exp(-{t}^2)",
    "lorentzian": "1/(1 + {t}^2)",
    "tanh": "(tanh({t} + 1) - tanh({t} - 1))/2",
    "erf": "(erf(2*{t} + 2) - erf(2*{t} - 2))/2",
    "quartic": "1/(1 + {t}^4)",
}
BROKEN = {
    "where": "where(abs({v} - {c}) < {w}, 1, 0)",
    "steps": "({v} > {c} - {w})*({v} < {c} + {w})",
    "sign": "(sign({t} + 1) - sign({t} - 1))/2",
    "hat": "max(0, 1 - abs({t}))",
    "cusp": "exp(-abs({t}))",
    "trapezium": "min(1, max(0, 2 - 2*abs({t})))",
}
PERIODIC = {
    "comb": "exp(-(sin({n}*({v} - {c}))/({n}*{w}))^2)",
    "slots": "where(abs(sin({n}*({v} - {c}))) < sin({n}*{w}), 1, 0)",
}


def shape(dice, variable, size, sizes=None, names=None):
    """In p, or with `sizes` in a coordinate, which has more spellings."""
    names = names or [*SMOOTH, *BROKEN, "table", "pchip"] + [*PERIODIC, "box", "field"] * bool(
        sizes
    )
    name, c, w = dice.pick(*names), round(size * dice.uniform(0.1, 0.9), 4), size * dice.width()
    w, centres, keys = float(f"{w:.2g}"), [c], {}
    words = {"v": variable, "c": c, "w": w, "t": f"(({variable} - {c})/{w})"}
    if name in PERIODIC:
        words["n"] = round(dice.uniform(2, 12) * np.pi / size, 3)
        centres = [t for t in c + np.arange(-13, 14) * np.pi / words["n"] if -w < t < size + w]
    text = (SMOOTH | BROKEN | PERIODIC).get(name, BROKEN["where"]).format(**words)
    bump = function(text, variable)
    if name in ("table", "pchip"):
        rows = np.array([[-size, c - w, c, c + w, 2 * size], [0, 0, 1, 0, 0]])
        table = {"arguments": rows[0].tolist(), "values": rows[1].tolist()}
        text, keys = f"bump({variable})", {"tables": {"bump": table}}
        bump = PchipInterpolator(*rows)
        if name == "table":
            table["interpolation"], bump = "linear", lambda t: np.interp(t, *rows)
    elif name == "box":
        spans = [(c - w, c + w) if AXES[k] == variable else (0, s) for k, s in enumerate(sizes)]
        text = f"box({', '.join(str(end) for span in spans for end in span)})"
    elif name == "field":
        count = round(size / (2 * w))
        values = 1.0 * (np.arange(count) == int(c / size * count))
        centres, w = [(values.argmax() + 0.5) * size / count], size / (2 * count)
        form = [count if AXES[k] == variable else 1 for k in range(len(sizes))]
        text, keys = "seam", {"fields": {"seam": values.reshape(form)}}
        bump = function(f"1.0*(abs(t - {float(centres[0])!r}) < {w!r})", "t")
    offsets = (-1, -0.5, 0.5, 1) if name == "trapezium" else (-1, 0, 1)
    return Shape(name, text, bump, [(t + k * w, w / 200) for t in centres for k in offsets], keys)


# Profiles: problems whose solution varies along one axis, between insulated sides.


def body(dice):
    """The sizes, the axis, and the keys of a section."""
    sizes = (dice.scale(0.5, 20), dice.scale(0.3, 3), dice.scale(0.3, 3))[: 2 + dice.chance(0.15)]
    axis = dice.pick(*range(len(sizes)))
    return (
        sizes,
        axis,
        {"section": "disc"} if len(sizes) == 3 and not axis and dice.chance(0.5) else {},
    )


def profile(kind, sizes, axis, keys, ends, truth, marks, inside=0.0):
    """`truth` has the value, the slope and the flux, as functions of the one coordinate."""
    walls = ["left", "right", "wall"] if "section" in keys else sum(SIDES[len(sizes)], ())
    boundary = {side: {"neumann": 0} for side in walls}
    boundary |= dict(zip(SIDES[len(sizes)][axis], ends, strict=True))
    value, slope, flux = truth

    def vector(along):
        return lambda *at: [along(at[axis]) if k == axis else 0.0 for k in range(len(sizes))]

    area = np.prod(sizes) / sizes[axis] * (np.pi / 4 if "section" in keys else 1)
    return Case(
        kind,
        sizes,
        {**keys, "boundary": boundary},
        lambda *at: value(at[axis]),
        vector(slope),
        vector(flux),
        [marks * (k == axis) for k in range(len(sizes))],
        abs(inside) * area,
        axis,
    )


def conduction(dice):
    """A narrow source or seam in a coordinate, by Kirchhoff's transform and two quadratures."""
    sizes, axis, keys = body(dice)
    size, bump = sizes[axis], shape(dice, AXES[axis], sizes[axis], sizes)
    edges = graded(size, bump.marks)
    mass = Antiderivative(bump.function, edges)
    strength, contrast, role = 0.0, 0.0, dice.pick("source", "source", "barrier", "conductor")
    if role == "source":
        strength = float(f"{dice.pick(-1, 1) * dice.scale(0.3, 5) / (size * mass.total):.3g}")
        keys |= {"source": f"{strength}*({bump.text})"}
    else:
        contrast = float(f"{dice.scale(0.05, 5) * size / mass.total:.3g}")
    material = {"source": "1", "barrier": "1/(1 + {}*({}))", "conductor": "(1 + {}*({}))"}[role]
    law, transform, inverse = dice.pick(
        ("1", "p", "p"),
        ("1", "p", "p"),
        ("(1 + p^2)", "p + p^3/3", "2*sinh(arcsinh(1.5*p)/3)"),
        ("sqrt(1 + p^2)^-1", "arcsinh(p)", "sinh(p)"),
    )
    keys |= {"diffusivity": f"{law}*{material.format(contrast, bump.text)}", **bump.keys}
    law, transform, inverse = (function(each, "p") for each in (law, transform, inverse))
    of_bump = function(material.format(contrast, "b"), "b")
    edges = graded(size, [(place, least / 1e4) for place, least in bump.marks])
    resistance = Antiderivative(lambda s: 1 / of_bump(bump.function(s)), edges)
    drop = Antiderivative(lambda s: strength * mass(s), edges)
    first, last = dice.uniform(-1, 0.3), dice.uniform(0.5, 2)
    inflow = (transform(last) - transform(first) + drop.total) / resistance.total

    def flux(s):
        return inflow - strength * mass(s)

    def value(s):
        return inverse(transform(first) + inflow * resistance(s) - drop(s))

    def slope(s):
        return flux(s) * resistance.integrand(s) / law(value(s))

    robin = f"{float(flux(size))!r} - {dice.scale(0.1, 10)}*(p - {last})"
    ends = {"dirichlet": first}, dice.pick({"dirichlet": last}, {"neumann": robin})
    truth, kind = (value, slope, flux), f"{role} in {AXES[axis]}/{bump.name}"
    return profile(kind, sizes, axis, keys, ends, truth, bump.marks, strength * mass.total)


def conductivity(dice):
    """A law that is narrow in p, by Kirchhoff's transform."""
    (sizes, axis, keys), top = body(dice), dice.pick(1, 1, 20, 300)
    role = dice.pick("peak", "peak", "dip", "dip", "kink", "jump", "step", "edge", "pole")
    c, w, ratio = round(top * dice.uniform(0.1, 0.9), 4), top * dice.width(), dice.scale(1.5, 30)
    if role in ("peak", "dip"):
        bump = shape(dice, "p", top)
        mass = Antiderivative(bump.function, graded(top, bump.marks)).total
        height = (
            f"{dice.scale(0.05, 2) * top / mass:.3g}"
            if role == "peak"
            else -dice.uniform(0.5, 0.99)
        )
        text, marks, role = f"1 + {height}*({bump.text})", bump.marks, f"{role}/{bump.name}"
        keys |= bump.keys

        def law(p):
            return 1 + float(height) * bump.function(p)
    else:
        text, places = {
            "kink": (f"1 + {ratio}*min(1, max(0, (p - {c})/{w}))", [c, c + w]),
            "jump": (f"where(p < {c}, {dice.pick(ratio, round(1 / ratio, 3))}, 1)", [c]),
            "step": (f"1 + {ratio}*(1 + tanh((p - {c})/{w}))/2", [c]),
            "edge": (f"min(1, 0.01 + p/{w})", [0, 0.99 * w]),
            "pole": (f"{top}/({top + w} - p)", [top]),
        }[role]
        law, marks = function(text, "p"), [(place, w / 1e3) for place in places]
    transform, size = Antiderivative(law, graded(top, marks)), sizes[axis]
    flow = transform.total / size

    def value(s):
        return transform.inverse(flow * s)

    truth = value, lambda s: flow / law(value(s)), lambda s: flow + 0 * s
    marks = [(s, size) for s in transform(gauss(transform.edges, 1)[0]) / flow] + [
        (s, size) for s in transform.sums / flow
    ]
    ends, keys = ({"dirichlet": 0}, {"dirichlet": top}), {**keys, "diffusivity": text}
    return profile(f"conductivity in p/{role}", sizes, axis, keys, ends, truth, marks)


def reaction(dice):
    """p″ = c(p) from 0 to 1. The first integral p′² = q² + 2 ∫ c gives the length that it takes."""
    (sizes, axis, keys), slope_at_0 = body(dice), dice.scale(0.3, 2)
    role = dice.pick("peak", "peak", "peak", "michaelis", "michaelis", "switch", "onset", "kink")
    c, w, rate = dice.uniform(0.1, 0.9), dice.width(), dice.scale(0.5, 50)
    if role == "peak":
        bump = shape(dice, "p", 1)
        mass = Antiderivative(bump.function, graded(1, bump.marks)).total
        rate = float(f"{dice.scale(0.1, 2) / mass:.3g}")
        text, unit, marks, role = bump.text, bump.function, bump.marks, f"peak/{bump.name}"
        keys |= bump.keys
    else:
        text, places = {
            "michaelis": (f"p/({w} + p)", [0]),
            "switch": (f"where(p > {c}, 1, 0)", [c]),
            "onset": (f"(1 + tanh((p - {c})/{w}))/2", [c]),
            "kink": (f"min(1, max(0, (p - {c})/{w}))", [c, c + w]),
        }[role]
        unit, marks = function(text, "p"), [(place, w / 1e3) for place in places]
    if role == "michaelis":  # the substrate is all but used up over a part of the length
        depth = dice.scale(1e-12, 1e-2)
        slope_at_0, marks = depth * np.sqrt(rate * w), [(0, depth * w / 10)]
    edges = graded(1, marks)
    uptake = Antiderivative(unit, edges)
    distance = Antiderivative(lambda p: (slope_at_0**2 + 2 * rate * uptake(p)) ** -0.5, edges)
    sizes = tuple(float(distance.total) if k == axis else each for k, each in enumerate(sizes))

    def slope(s):
        return 1 / distance.integrand(distance.inverse(s))

    marks = [(distance(p), 1e-7 * distance.total) for p, _ in marks]
    marks += [(distance(w), 1e-5 * distance.total)] * (role == "michaelis")
    keys |= {"diffusivity": 1, "reaction": f"{rate}*({text})"}
    ends, truth = ({"dirichlet": 0}, {"dirichlet": 1}), (distance.inverse, slope, slope)
    inside = 1 / distance.integrand(1.0) - slope_at_0
    return profile(f"reaction in p/{role}", sizes, axis, keys, ends, truth, marks, inside)


def layer(dice):
    """A thin layer at a flux side, from a reaction or from a drift out through it."""
    sizes, axis, keys = body(dice)
    size, s, role = sizes[axis], AXES[axis], dice.pick("reaction", "drift")
    d, end_slope = float(f"{size * dice.width():.2g}"), dice.pick(0, 0, dice.uniform(-3, 4))
    exact = f"s + {end_slope - 1}*{d}*(exp((s - {size})/{d}) - exp(-{size}/{d}))"
    value, k = function(exact, "s"), d * d if role == "reaction" else d
    if role == "reaction":
        keys |= {"diffusivity": k, "reaction": "p", "source": s}
    else:
        keys |= {"diffusivity": k, "reaction": f"p_{s}", "source": 1}

    def slope(at):
        return value(at + STEP * 1j).imag / STEP

    ends, inside = (
        ({"dirichlet": 0}, {"neumann": k * end_slope}),
        size ** (1 + (role == "reaction")),
    )
    truth, marks = (value, slope, lambda at: k * slope(at)), [(size, d / 4)]
    inside /= 1 + (role == "reaction")
    return profile(f"layer/{role}", sizes, axis, keys, ends, truth, marks, inside)


# Problems in which every coordinate matters. Sides that are not named hold the solution.


def closed_form(kind, sizes, text, marks, keys, held=None, value=None, **more):
    """With a diffusivity of 1. `held` is the formula on the sides, if `text` is not."""
    axes = AXES[: len(sizes)]
    value = value or function(text, *axes)

    def gradient(*at):
        steps = STEP * 1j * np.eye(len(at))
        return [value(*map(np.add, at, step)).imag / STEP for step in steps]

    boundary = {side: {"dirichlet": held or text} for side in sum(SIDES[len(sizes)], ())}
    keys = {"diffusivity": 1, **keys, "boundary": boundary | keys.get("boundary", {})}
    return Case(kind, sizes, keys, value, gradient, gradient, marks, **more)


def patch(dice):
    """Harmonic functions of the half-plane, with narrow data on its edge."""
    sizes, axis = (dice.scale(0.5, 5), dice.scale(0.5, 3)), dice.pick(0, 1)
    s, n, side = AXES[axis], AXES[1 - axis], SIDES[2][1 - axis][0]
    c, w = round(sizes[axis] * dice.uniform(0.15, 0.85), 4), dice.width()
    role = dice.pick(
        "flux", "flux", "robin", "lorentzian flux", "lorentzian", "hat", "jumps", "jump"
    )

    def log(k):
        return f"log(({s} - {c + k * w!r})^2 + {n}^2 + 1e-300)/2"

    def angle(k):
        return f"atan(({s} - {c + k * w!r})/({n} + 1e-100))"

    def flux_kernel(k):
        return f"(({s} - {c + k * w!r})*{log(k)} + {n}*{angle(k)})"

    def kink_kernel(k):
        return f"(({s} - {c + k * w!r})*{angle(k)} - {n}*{log(k)})"

    inside, pole = f"abs({s} - {c}) < {w}", f"(({s} - {c})^2 + ({n} + {w})^2)"
    spellings = f"where({inside}, 1, 0)", f"({c - w!r} < {s} < {c + w!r})"
    heater = f"({flux_kernel(1)} - {flux_kernel(-1)})/(pi*{w})"
    parts = [{"name": "heater", "where": inside, "neumann": 1 / w}, {"neumann": 0}]
    text, condition = {
        "flux": (heater, dice.pick(parts, {"neumann": f"{dice.pick(*spellings)}/{w}"})),
        "robin": (heater, {"neumann": f"{spellings[0]}/{w} + 3*({heater} - p)"}),
        "lorentzian flux": (f"-log({pole})/2", {"neumann": f"{w}/(({s} - {c})^2 + {w}^2)"}),
        "lorentzian": (f"{w}*({n} + {w})/{pole}", {"dirichlet": f"1/(1 + (({s} - {c})/{w})^2)"}),
        "hat": (
            f"({kink_kernel(-1)} - 2*{kink_kernel(0)} + {kink_kernel(1)})/(pi*{w})",
            {"dirichlet": f"max(0, 1 - abs({s} - {c})/{w})"},
        ),
        "jumps": (f"({angle(-1)} - {angle(1)})/pi", {"dirichlet": dice.pick(*spellings)}),
        "jump": (f"0.5 + {angle(0)}/pi", {"dirichlet": f"where({s} < {c}, 0, 1)"}),
    }[role]
    least = w / 4 if "lorentzian" in role else w * 1e-5
    marks = [[(c + k * w, least) for k in (-1, 0, 1)], [(0, least)]][:: 1 - 2 * axis]
    case = closed_form(f"side/{role}", sizes, text, marks, {"boundary": {side: condition}})
    case.infinite, case.parts = (
        () if "jump" in role else None,
        {"heater": 2.0} if condition is parts else {},
    )
    return case


def plate(dice):
    """One hot edge, by separation of variables; the series is summed as images of a half-strip."""
    a, b, hot = dice.scale(0.5, 3), dice.scale(0.5, 3), dice.scale(1, 300)

    def half_strip(x, y):
        return 2 / np.pi * np.arctan(np.sin(np.pi * x / a) / np.sinh(np.pi * y / a + 1e-100))

    def value(x, y):
        images = 2 * b * np.arange(int(5 * a / b) + 2)
        return hot * sum(half_strip(x, y + k) - half_strip(x, k + 2 * b - y) for k in images)

    marks, keys = (
        [[(0, 1e-8), (a, 1e-8)], [(0, 1e-8)]],
        {"boundary": {"bottom": {"dirichlet": hot}}},
    )
    infinite = "left", "right", "bottom"
    return closed_form("side/hot edge", (a, b), "0", marks, keys, value=value, infinite=infinite)


def end_zone(dice):
    """A long strip, into whose end the flux comes unevenly."""
    length, size = float(f"{1 / dice.width():.2g}"), dice.scale(0.3, 10)
    rate = f"{dice.pick(1, 1, 2, 3)}*pi"
    text = f"{length} - x + {size}*exp(-{rate}*x)*cos({rate}*y)/({rate})"
    boundary = {"bottom": {"neumann": 0}, "top": {"neumann": 0}, "right": {"dirichlet": 0}}
    boundary["left"] = {"neumann": f"1 + {size}*cos({rate}*y)"}
    return closed_form(
        "side/end zone", (length, 1), text, [[(0, 0.05)], []], {"boundary": boundary}
    )


def well(dice):
    """A small source in a plane or in space, with the field of a point source round it."""
    sizes = (dice.scale(1, 5), dice.scale(1, 3), dice.scale(1, 2))[: 2 + dice.chance(0.15)]
    centre, w = [round(size * dice.uniform(0.2, 0.8), 4) for size in sizes], dice.width()
    square = "(" + " + ".join(f"({v} - {c})^2" for v, c in zip(AXES, centre, strict=False)) + ")"
    role = dice.pick("gaussian", "lorentzian", "disc") if len(sizes) == 2 else "ball"
    source, text = {
        "gaussian": (f"4*exp(-{square}/{w}^2)/{w}^2", f"-log({square})"),
        "lorentzian": (f"4*{w}^2/({square} + {w}^2)^2", f"-log({square} + {w}^2)"),
        "disc": (f"where({square} < {w}^2, 4/{w}^2, 0)", f"-log({square})"),
        "ball": (f"3*{w}^2/({square} + {w}^2)^2.5", f"1/sqrt({square} + {w}^2)"),
    }[role]
    marks = [
        [(c, w / 2)] + [(c + k * w / 4, w) for k in range(-4, 5) if role == "disc"] for c in centre
    ]
    case = closed_form(f"well/{role}", sizes, text, marks, {"source": source}, inside=4 * np.pi)
    case.tightest = {"disc": 1e-2, "ball": 1e-2}.get(role, 1e-5)
    if role in ("gaussian", "disc"):
        squares = function(f"{square}/{w}^2 + 1e-30", "x", "y")
        rest, share = {
            "gaussian": (special.exp1, lambda t: -np.expm1(-t)),
            "disc": (lambda t: (t < 1) * (t - 1 - np.log(t)), lambda t: np.minimum(t, 1)),
        }[role]
        case.value = lambda *at: -np.log(w * w * squares(*at)) - rest(squares(*at))
        case.gradient = case.flux = lambda *at: [
            -2 * (t - c) / w**2 * share(squares(*at)) / squares(*at)
            for t, c in zip(at, centre, strict=True)
        ]
    return case


def spot(dice):
    """A smooth solution with a narrow spot, ridge or bump on a side; the source is derived."""
    sizes, role = (dice.scale(0.5, 5), dice.scale(0.5, 2)), dice.pick("spot", "ridge", "side")
    first, second = (
        shape(dice, v, s, names=list(SMOOTH)) for v, s in zip("xy", sizes, strict=True)
    )
    marks = [[(each.marks[1][0], 50 * each.marks[1][1])] for each in (first, second)]
    across = {
        "spot": second.text,
        "ridge": "cos(2*y)",
        "side": f"exp(-y/{4 * marks[0][0][1]:.2g})",
    }[role]
    marks[1] = {"spot": marks[1], "ridge": [], "side": [(0, marks[0][0][1])]}[role]
    text = f"sin(1 + x)*exp(y/2) + {dice.scale(0.03, 1)}*({first.text})*({across})"
    case = closed_form(f"{role}/{first.name}", sizes, text, marks, {"exact": text})
    case.inside = None  # it is what the sides' flows leave
    return case


def frost(dice):
    """A conductivity that jumps with p along a curve, by Kirchhoff's transform."""
    sizes, ratio = (dice.scale(0.7, 2), 1), dice.uniform(1.2, 2.5)
    harmonic = f"(y - {dice.uniform(0.3, 0.6)} + {dice.uniform(0.02, 0.15)}*cos(2*x)*exp(-2*y))"
    text = f"where({harmonic} < 0, {harmonic}/{ratio}, {harmonic})"
    keys = {"diffusivity": f"where(p < 0, {ratio}, 1)"}
    case = closed_form("conductivity in p/front", sizes, text, [[], []], keys, tightest=2e-2)
    case.flux = closed_form("", sizes, harmonic, [], {}).gradient
    return case


KINDS = {conduction: 5, conductivity: 4, reaction: 3, layer: 2, patch: 4, well: 2, spot: 2}
KINDS |= {end_zone: 1, plate: 0.5, frost: 0.5}
