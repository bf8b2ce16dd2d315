"""The first seeds of the study in `narrow.py`, and the study's own soundness."""

import re

import narrow
import numpy as np
import pytest

import rbhmr_petsc as rb

QUICK, EVERY = 6, 52


@pytest.mark.parametrize(
    ("first", "stop"), [(0, QUICK), pytest.param(QUICK, EVERY, marks=pytest.mark.slow)]
)
def test_every_seed_is_solved_as_promised(launch, first, stop):
    printed = launch(narrow.__file__, first, stop, timeout=900).stdout
    assert re.search(rf"^all +{stop - first} +0 +0 +0$", printed, re.MULTILINE), printed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(EVERY))
def test_a_truths_slope_integrates_to_its_values(seed):
    case = narrow.seeded(seed)
    axis = case.axis or 0
    line = {k: 0.37 * size for k, size in enumerate(case.sizes) if k != axis}
    points, weights = narrow.rule(case, line)
    slopes = weights / weights.sum() * case.sizes[axis] * case.gradient(*points)[axis]
    ends = case.value(
        *(np.array([line.get(k, 0), line.get(k, s)]) for k, s in enumerate(case.sizes))
    )
    allowed = case.tightest * np.abs(slopes).sum() / 2
    assert slopes.sum() == pytest.approx(ends[1] - ends[0], abs=allowed)


def test_the_judge_finds_fault_with_a_coarse_mesh():
    case = next(
        each
        for each in map(narrow.seeded, range(100))
        if "source in x" in each.kind and len(each.sizes) == 2
    )
    case.accuracy = 1e-3
    misses = narrow.misses(case, rb.solve(narrow.problem_of(case), mesh=(3, 2), no_bound=True))
    assert misses["error"] > 1 and misses["left"] > 1
