"""Seeded problems that are built to fool the bound and the estimate, against the full solve."""

import numpy as np
import pytest

import rbhmr_petsc as rb


def logarithmic(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def near_resonance(random, size):
    """Just off an eigenvalue of the mesh itself, whose mode the source hardly excites."""
    mesh, waves = random.integers(size, 1.3 * size, 2), random.integers(1, 9, 2)
    cosines = np.cos(np.pi * waves / mesh)
    eigenvalue = np.sum(6 * mesh**2 * (1 - cosines) / (2 + cosines))
    rate = eigenvalue * (1 + random.choice([-1, 1]) * logarithmic(random, 1e-6, 1e-2))
    mode = f"{logarithmic(random, 1e-10, 1e-2)}*sin({waves[0]}*pi*x)*sin({waves[1]}*pi*y)"
    source = random.choice(["x*y", f"sin(9*pi*x)*sin(pi*y) + {mode}", "exp(-40*(x - y)^2)"])
    problem = {"x": (0, 1), "diffusivity": 1, "reaction": f"-{rate}*p", "source": str(source)}
    return problem, mesh


def long_and_thin(random, size):
    """One heater in a channel, with growth that is confined to a short stretch."""
    length = logarithmic(random, 50, 2000)
    gap = f"(x - {random.uniform(0.1, 0.9) * length})"
    growth = random.choice(["-p^3", f"-{random.uniform(5, 25)}*exp(-{gap}^2)*p", "3*p_x - p^2"])
    problem = {
        "x": (0, length),
        "diffusivity": 1,
        "reaction": str(growth),
        "source": f"{random.uniform(5, 25)}*exp(-({gap}^2 + (y - 0.4)^2)/0.1)",
    }
    return problem, (size * size // 10, 12)


def pocket(random, size):
    """A tilted pocket of low diffusivity, a few cells wide."""
    (a, b), width = random.uniform(0.2, 0.8, 2), random.uniform(1, 3) / size
    inside = f"abs(x + y - {2 * a + b}) + abs(x - y - {2 * a - b}) < {width}"
    law = random.choice(["1", "1 + 20*p^2", "1 + 3*abs(p - 0.05)"])
    diffusivity = f"where({inside}, {logarithmic(random, 1e-4, 0.1)}, 1)*({law})"
    return {"x": (0, 2), "diffusivity": diffusivity, "source": 1}, (2 * size, size)


def narrow_robin_stretch(random, size):
    """An inflow that grows with p, about as fast as diffusion can carry it away."""
    width = random.uniform(1, 3) / size
    rate = random.uniform(0.5, 1.3) * np.pi / (2 * width * np.log(4 / width))
    side, along = [("top", "x"), ("right", "y")][random.integers(2)]
    inflow = f"where(abs({along} - {random.uniform(0.2, 0.8)}) < {width}, {rate}*p, 0)"
    problem = {
        "x": (0, 2),
        "diffusivity": 1,
        "source": "box(0.2, 0.5, 0.1, 0.4)",
        "boundary": {side: {"neumann": inflow}},
    }
    return problem, (2 * size, size)


TRAPS = [near_resonance, long_and_thin, pocket, narrow_robin_stretch]


def check_trap(seed, size):
    random = np.random.default_rng(seed)
    problem, mesh = TRAPS[seed % len(TRAPS)](random, size)
    tol = float(random.choice([1e-1, 1e-2, 1e-4]))
    mode = [{}, {"no_bound": True}, {"certify": True}][seed // len(TRAPS) % 3]
    report = rb.solve(
        rb.Problem(y=(0, 1), **problem), mesh=tuple(map(int, mesh)), tol=tol, compare=True, **mode
    ).report
    error, truth = report["error"], report["comparison"]
    assert truth["h1_error_rel"] <= tol
    if error["certified"] and truth["h1_error_rel"] > 1e-9:
        assert truth["h1_error"] <= error["bound"]
    if "certify" in mode:
        assert error["bound_rel"] <= tol
    return report


@pytest.mark.parametrize("seed", range(8))
def test_traps(seed):
    check_trap(seed, size=40)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8, 20))
def test_traps_on_meshes_that_are_not_factorised_unasked(seed):
    check_trap(seed, size=150)
