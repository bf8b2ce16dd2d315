"""The promise of an accuracy, on seeded problems with narrow features and a known answer.

`python tests/narrow.py 0 500` prints each failure, and a tally by kind. A third number is the limit
on each problem's processor time, in seconds.
"""

import multiprocessing
import signal
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import reduce

import numpy as np
from narrow_truths import AXES, KINDS, SIDES, Dice, function, gauss, graded
from scipy.optimize import brentq

import rbhmr_petsc as rb

RIGHT, REFUSED, WRONG, STOPPED = VERDICTS = "right", "status 1", "wrong", "stopped"
DEFAULT_ACCURACY = 1e-2
GIVEN_MESH = 4  # the factor within which the manual puts the estimate on a given mesh


def seeded(seed):
    """A case with its accuracy, and perhaps a named part and outputs."""
    dice = Dice(seed)
    case = dice.pick(*(kind for kind, weight in KINDS.items() for _ in range(int(2 * weight))))(
        dice
    )
    if not dice.chance(0.12):
        case.accuracy = dice.scale(max(case.tightest, 1e-4 * (len(case.sizes) == 3)), 3e-2)
    if "section" not in case.keys and dice.chance(0.25):
        name_a_part(dice, case)
    if "section" not in case.keys and dice.chance(0.45):
        kinds = [sensor, side_patch, point] + [disc, level_set] * (case.axis is not None)
        for kind in dict.fromkeys([dice.pick(*kinds), dice.pick(*kinds)]):
            entry, *case.outputs[kind.__name__] = kind(dice, case)
            case.keys.setdefault("outputs", {})[kind.__name__] = entry
    return case


def rule(case, spans=None, marks=None, edges=None, count=10):
    """Points that broadcast, and weights. `spans` narrows some axes, or fixes them at a number."""
    rules = []
    for axis, size in enumerate(case.sizes):
        span, own = (
            (spans or {}).get(axis, (0, size)),
            case.marks[axis] + (marks or {}).get(axis, []),
        )
        if np.ndim(span) == 0:
            rules.append((np.array([1.0 * span]), np.ones(1)))
        elif case.axis not in (None, axis) and not own:
            rules.append(gauss(np.array(span, dtype=float), 4))
        else:
            lines = graded(span[1], own, 2.0 if case.axis == axis else 3.0, span[0])
            rules.append(gauss(np.union1d(lines, edges[axis] if edges else lines), count))
    points, weights = zip(*rules, strict=True)
    points, weights = list(np.ix_(*points)), reduce(np.multiply, np.ix_(*weights))
    if "section" in case.keys:  # the square that fits into the disc, with the disc's area
        points[1:] = [
            s / 2 + 0.7 * (t - s / 2) for t, s in zip(points[1:], case.sizes[1:], strict=True)
        ]
        weights = weights * np.pi / 4
    return points, weights


def inflow(case, axis, end, spans=None):
    points, weights = rule(case, {**(spans or {}), axis: end * case.sizes[axis]})
    return (2 * end - 1) * np.sum(weights * case.flux(*points)[axis])


def true_flows(case):
    """The finite ones by side, and the largest of all flows."""
    sides = {
        side: inflow(case, axis, end)
        for axis, pair in enumerate(SIDES[len(case.sizes)])
        for end, side in enumerate(pair)
        if side in case.keys["boundary"] and side not in (case.infinite or ())
    }
    if case.infinite == ():  # beside a jump the flux has no integral, so its side takes the rest
        side = "bottom" if case.marks[0][0][0] else "left"
        sides[side] = -sum(flow for other, flow in sides.items() if other != side)
    inside = sum(sides.values()) if case.inside is None else case.inside
    return sides, max(map(abs, [*sides.values(), *case.parts.values(), inside]))


def window(dice, case, axis, least=1e-4):
    """A short stretch of an axis, often at a feature."""
    size = case.sizes[axis]
    half, middle = size * dice.scale(least, 3e-2), size * dice.uniform(0.05, 0.95)
    if case.marks[axis] and dice.chance(0.5):
        middle = dice.pick(*case.marks[axis])[0] + half * dice.uniform(-1, 1)
    middle = np.clip(middle, 1.01 * half, size - 1.01 * half)
    return float(f"{middle - half:.9g}"), float(f"{middle + half:.9g}")


def name_a_part(dice, case):
    axis = dice.pick(*range(len(case.sizes))) if case.axis is None else case.axis
    axis, end = (axis, dice.pick(0, 1)) if case.infinite is None else (1, 1)
    side, along = SIDES[len(case.sizes)][axis][end], (axis + 1) % len(case.sizes)
    low, high = dice.pick(window(dice, case, along), (0, round(0.4 * case.sizes[along], 3)))
    if isinstance(condition := case.keys["boundary"][side], dict):
        part = {"name": "part", "where": f"{low} <= {AXES[along]} <= {high}", **condition}
        case.keys["boundary"][side] = [part, condition]
        case.parts["part"] = inflow(case, axis, end, {along: (low, high)})


def integral(values, weights):
    return np.sum(weights * values), np.sum(weights * np.abs(values))


def sensor(dice, case):
    spans = {axis: window(dice, case, axis) for axis in range(len(case.sizes))}
    if dice.chance(0.6) or len(spans) == 3:
        points, weights = rule(case, spans, count=10 if len(spans) == 2 else 6)
        text = f"p*box({', '.join(str(end) for span in spans.values() for end in span)})"
        return {"integral": text}, *integral(case.value(*points), weights)
    marks = {k: [(np.mean(span), np.ptp(span) / 8)] for k, span in spans.items()}
    squares = [f"(({AXES[k]} - {c:.9g})/{4 * w:.3g})^2" for k, [(c, w)] in marks.items()]
    (points, weights), text = rule(case, marks=marks), f"exp(-{' - '.join(squares)})"
    values = function(text, "x", "y")(*points) * case.value(*points)
    return {"integral": f"p*{text}"}, *integral(values, weights)


def side_patch(dice, case):
    along = dice.pick(*range(len(case.sizes))) if case.axis is None else case.axis
    axis, (low, high) = (along + 1) % len(case.sizes), window(dice, case, along)
    points, weights = rule(case, {along: (low, high), axis: case.sizes[axis]})
    entry = {"integral": f"where({low} < {AXES[along]} < {high}, 1 + p^2, 0)"}
    entry["side"] = SIDES[len(case.sizes)][axis][1]
    return entry, *integral(1 + case.value(*points) ** 2, weights)


def point(dice, case):
    """p or its slope, near a feature or on the side that has a layer."""
    place = [window(dice, case, axis, 1e-5)[dice.pick(0, 1)] for axis in range(len(case.sizes))]
    if case.kind.startswith("layer") and dice.chance(0.5):
        place[case.axis] = case.sizes[case.axis]
    axis = dice.pick(0, 1) if case.axis is None else case.axis
    of, truth = dice.pick(
        ("p", case.value), (f"p_{AXES[axis]}", lambda *at: case.gradient(*at)[axis])
    )
    value = truth(*(np.array([each]) for each in place))[0]
    return {"at": place, "of": of}, value, np.ptp(np.append(truth(*rule(case, count=4)[0]), value))


def disc(dice, case):
    """In 3D a cylinder. Along the profile the chord is integrated by its angle."""
    axis, other = case.axis, (case.axis + 1) % len(case.sizes)
    low, high = window(dice, case, axis, 1e-3)
    middle, radius = (low + high) / 2, min((high - low) / 2, 0.3 * case.sizes[other])
    lines = graded(middle + radius, case.marks[axis], start=middle - radius)
    angles, weights = gauss(np.arcsin(np.clip((lines - middle) / radius, -1, 1)))
    depth = np.prod(case.sizes) / (case.sizes[axis] * case.sizes[other])
    values = case.value(*[middle + radius * np.sin(angles)] * len(case.sizes))
    square = f"({AXES[axis]} - {middle})^2 + ({AXES[other]} - {0.43 * case.sizes[other]})^2"
    entry = {"integral": f"where({square} < {radius}^2, p, 0)"}
    return entry, *integral(values, 2 * depth * weights * (radius * np.cos(angles)) ** 2)


def level_set(dice, case):
    """The volume in which p is above a level, or within a narrow band."""
    size = case.sizes[case.axis]
    places = np.union1d(graded(size, case.marks[case.axis]), np.linspace(0, size, 200))

    def value(s, level=0.0):
        return case.value(*[np.asarray(s)] * len(case.sizes)) - level

    def above(level):
        signs = value(places) > level
        cells = np.flatnonzero(np.diff(signs))
        roots = [brentq(value, *places[k : k + 2], args=(level,), xtol=1e-15) for k in cells]
        return np.diff([0, *roots, size])[int(not signs[0]) :: 2].sum() * np.prod(case.sizes) / size

    least, span = value(places).min(), np.ptp(value(places))
    low = float(f"{least + span * dice.uniform(0.1, 0.9):.6g}")
    high = low + float(f"{span * dice.scale(1e-3, 3e-2):.2g}")
    text, volume = dice.pick(
        (f"p > {low}", above(low)), (f"{low} < p < {high}", above(low) - above(high))
    )
    return {"integral": f"where({text}, 1, 0)"}, volume, volume


def relative_error(case, solution):
    """In the H¹ seminorm; or where the data jump in L², against p less its mean."""
    count = solution.report["degree"] + (2 if len(case.sizes) == 3 and case.axis is None else 3)
    points, weights = rule(case, edges=solution.edges, count=count)
    if case.infinite is None:
        pairs = zip(solution.gradient(*points), true := case.gradient(*points), strict=True)
    else:
        values = case.value(*points)
        pairs, true = [(solution(*points), values)], [values - np.average(values, weights=weights)]
    error = sum(np.sum(weights * (found - right) ** 2) for found, right in pairs)
    return np.sqrt(error / sum(np.sum(weights * np.square(each)) for each in true))


def misses(case, solution):
    """Each error over what status 0 allows it."""
    report, error = solution.report, relative_error(case, solution)
    accuracy = case.accuracy or report["accuracy"] and DEFAULT_ACCURACY
    if not accuracy:  # the default mesh was kept, which promises only an honest estimate
        return {"error": error / max(DEFAULT_ACCURACY, GIVEN_MESH * report["error"]["pde_rel"])}
    (sides, largest), found = true_flows(case), {"error": error}
    for key, flows in ("inflow", sides), ("inflow_parts", case.parts):
        found |= {name: abs(report[key][name] - flow) / largest for name, flow in flows.items()}
    for name, (value, scale) in case.outputs.items():
        found[name] = abs(report["outputs"][name] - value) / scale
    return {name: each / accuracy for name, each in found.items()}


def problem_of(case):
    return rb.Problem(**{AXES[k]: (0, size) for k, size in enumerate(case.sizes)}, **case.keys)


def outcome(seed, limit=0):
    """The verdict, its reasons, and the solve's processor time. The `limit` ends the process."""
    case, start = seeded(seed), time.process_time()
    signal.setitimer(signal.ITIMER_PROF, limit)
    try:
        solution = rb.solve(problem_of(case), accuracy=case.accuracy, no_bound=True)
    except (rb.SolverError, rb.InputError) as failure:
        return REFUSED, str(failure), time.process_time() - start
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    seconds = time.process_time() - start
    missed = [
        f"{k} is {v:.3g} times too far off" for k, v in misses(case, solution).items() if not v <= 1
    ]
    return WRONG if missed else RIGHT, ", ".join(missed), seconds


def outcomes(seeds, limit):
    """From a process of its own, so that the study outlives a hang or a crash."""
    pool = None
    for seed in seeds:
        pool = pool or ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        try:
            yield seed, *pool.submit(outcome, seed, limit).result()
        except BrokenProcessPool:
            pool = pool.shutdown()
            yield seed, STOPPED, f"it crashed, or took more than {limit} s", limit
        except Exception as error:
            yield seed, STOPPED, repr(error), 0.0


def main(first, stop, limit=60):
    tally, times = defaultdict(Counter), []
    for seed, verdict, reasons, seconds in outcomes(range(first, stop), limit):
        case = seeded(seed)
        times.append(seconds)
        for row in (case.kind.split("/")[0], "all"):
            tally[row][verdict] += 1
        if verdict != RIGHT:
            about = f"{case.kind}, {len(case.sizes)}D, A={case.accuracy}, {seconds:.1f} s"
            print(f"{seed} ({about}) {verdict}: {reasons}", flush=True)
    print(f"{'':20}", *(f"{verdict:>9}" for verdict in VERDICTS))
    for row in sorted(tally, key=lambda row: (row == "all", row)):
        print(f"{row:20}", *(f"{tally[row][verdict]:9}" for verdict in VERDICTS))
    print(f"seconds: median {np.median(times):.1f}, mean {np.mean(times):.1f}")
    return tally["all"][WRONG]


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])) > 0)
