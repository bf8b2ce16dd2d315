"""The Python interface as a guest in someone else's MPI and PETSc program."""

import pickle
import re
from pathlib import Path

import pytest

import rbhmr_petsc as rb

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
PREAMBLE = """
        import gc, os, sys
        import numpy as np
        import pytest
        from mpi4py import MPI
        from petsc4py import PETSc
        import rbhmr_petsc as rb
        world = MPI.COMM_WORLD
"""


def test_sub_communicators_vectors_and_saving(run_script):
    done = run_script(
        PREAMBLE
        + """
        side = world.rank % 2
        half = world.Split(side)
        slope = 2 + side
        problem = rb.Problem(x=(0, 2), y=(0, 1), diffusivity="1 + p^2", exact=f"{slope}*x*y - y")
        solution = rb.solve(problem, mesh=(9, 7), tol=1e-7, comm=PETSc.Comm(half) if side else half)
        assert solution.report["ranks"] == half.size
        x, y = np.meshgrid(np.linspace(0, 2, 10), np.linspace(0, 1, 8), indexing="ij")
        assert abs(solution(x, y) - (slope*x*y - y)).max() < 1e-3

        for split in ((1, half.size), (half.size, 1)):
            dmda = PETSc.DMDA().create([10, 8], proc_sizes=split, comm=half)
            vec = solution.to_vec(dmda)
            mine = tuple(slice(*ends) for ends in dmda.getRanges())
            assert np.allclose(vec.array, solution(x, y)[mine].ravel("F"), atol=1e-13)
        with pytest.raises(rb.InputError, match="sizes"):
            solution.to_vec(PETSc.DMDA().create([9, 7], comm=half))

        if side == 0:
            solution.save("out")
            assert rb.load("out").report == solution.report
            assert half.allreduce("matplotlib" in sys.modules) == 1
    """,
        ranks=3,
    )
    assert done.stdout == done.stderr == ""


def test_a_call_leaves_options_and_threads_as_it_found_them(run_script):
    unset = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"))
    done = run_script(
        PREAMBLE
        + """
        import scipy.linalg, slepc4py.SLEPc
        from threadpoolctl import threadpool_info, threadpool_limits
        threads = lambda: {e["num_threads"] for e in threadpool_info() if e["user_api"] == "blas"}
        seen = set()
        def source(x, y):
            seen.update(threads())
            return 1 + x
        problem = rb.Problem(x=(0, 2), y=(0, 1), diffusivity="1 + p^2", source=source)
        options = PETSc.Options()
        options["ksp_type"] = "the_hosts_own"
        options["fin_snes_monitor"] = ":monitor.txt"
        threadpool_limits(2)
        before = options.getAll(), threads(), dict(os.environ)
        seen.clear()
        rb.solve(problem, mesh=(8, 6), compare=True, options_prefix="fin_")
        assert seen <= {1}
        assert (options.getAll(), threads(), dict(os.environ)) == before
        assert os.path.exists("monitor.txt")

        os.environ["OMP_NUM_THREADS"] = "2"
        seen.clear()
        rb.solve(problem, mesh=(8, 6), options_prefix="fin_")
        assert seen == before[1]
        del options["ksp_type"]
    """,
        env=unset,
    )
    assert done.stdout == done.stderr == ""


def test_a_failure_on_one_rank_is_raised_on_all(run_script):
    run_script(
        PREAMBLE
        + """
        from rbhmr_petsc.methods import driver
        armed = False
        def source(x, y):
            if armed and world.rank == 1:
                raise KeyError("only here")
            return 1.0
        problem = rb.Problem(x=(0, 2), y=(0, 1), diffusivity="1 + p^2", source=source)
        armed = True
        with pytest.raises(rb.InputError, match="only here"):
            rb.solve(problem, mesh=(8, 6))
        with pytest.raises(rb.InputError, match="no such file"):
            rb.solve("smooth", basis="missing" if world.rank else None)
        with pytest.raises(rb.InputError, match="different problems or options"):
            rb.solve("smooth", set={"c0": 1 + world.rank})
        with pytest.raises(rb.InputError, match="different problems or options"):
            own = np.random.default_rng(world.rank).uniform(1, 2, (3, 2))
            rb.solve(rb.Problem(x=(0, 2), y=(0, 1), diffusivity="k", source=1, fields={"k": own}))
        with pytest.raises(rb.InputError, match="not a folder"):
            rb.solve("smooth", out=__file__)
        with pytest.raises(rb.InputError, match="options_prefix"):
            rb.solve("smooth", options_prefix="-a_" if world.rank else "a_")

        run = driver.run
        driver.run = lambda *arguments: 1 / 0 if world.rank else run(*arguments)
        with pytest.raises(rb.SolverError, match="(?s)bug.*ZeroDivisionError"):
            rb.solve("smooth", mesh=(8, 6))
        driver.run = run
        assert rb.solve("smooth", mesh=(8, 6)).report["converged"]
    """,
        ranks=2,
    )


@pytest.mark.slow
def test_200_solves_with_garbage_collection_on_one_rank(run_script):
    run_script(
        PREAMBLE
        + """
        import resource
        problem = rb.Problem(x=(0, 2), y=(0, 1), diffusivity="1 + p^2", source=1)
        gc.collect()
        gc.freeze()
        gc.disable()
        peaks = []
        for count in range(200):
            rb.solve(problem, mesh=(4, 3), tol=1e-2, no_bound=count % 20 > 0)
            if world.rank == 0:
                gc.collect()
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        # A leak shows in every stretch. The allocator may take one huge page in any of them.
        growths = sorted(b / a for a, b in zip(peaks[39::20], peaks[59::20]))
        assert growths[len(growths) // 2] ** len(growths) < 1.02, peaks[::20]
        assert peaks[-1] < 1.05 * peaks[40], peaks[::20]
    """,
        ranks=2,
        timeout=300,
    )


def test_the_host_needs_fewer_newton_steps(run_script):
    out = run_script(EXAMPLES / "initial_guess.py", ranks=2).stdout
    (cold, peak), (warm, same) = re.findall(r"(\d+) Newton steps, max (\S+)", out)
    assert int(warm) <= int(cold) - 2
    assert float(same) == pytest.approx(float(peak), rel=1e-5)


def test_the_fixed_point_coupling_agrees_with_one_joint_solve(run_script):
    out = run_script(EXAMPLES / "fixed_point.py", ranks=2).stdout
    joint = rb.Problem(x=(0, 2), y=(0, 1), diffusivity="1 + p^2", reaction="-4*exp(-p)")
    expected = rb.solve(joint, mesh=(60, 30), method="reference")(1.0, 0.5)
    assert float(out.split()[-1]) == pytest.approx(expected, rel=1e-3)


def test_a_missed_tolerance_still_gives_its_solution():
    with pytest.raises(rb.SolverError) as caught:
        rb.solve("smooth", mesh=(12, 8), tol=1e-30)
    solution = pickle.loads(pickle.dumps(caught.value)).solution
    assert solution.report["converged"] is False
    reference = rb.solve("smooth", mesh=(12, 8), method="reference")
    assert solution(0.5, 0.5) == pytest.approx(reference(0.5, 0.5), rel=1e-6)


def test_a_stored_basis_serves_another_mesh(tmp_path):
    first = rb.solve("three-sources", mesh=(40, 25), no_bound=True, out=tmp_path)
    assert rb.load(tmp_path)._result.basis.y.tolist() == first._result.basis.y.tolist()
    report = rb.solve("three-sources", mesh=(50, 30), basis=tmp_path, compare=True).report
    assert report["comparison"]["h1_error_rel"] <= 1e-4


def test_a_sweep_shares_bases_and_survives_a_value_that_cannot_be(capfd):
    problem = rb.Problem(x=(0, "L"), y=(0, 1), define={"L": 1}, diffusivity="1 + p^2", source=1)
    with pytest.raises(rb.SolverError, match="1 of 3 points failed.*L = -1") as caught:
        rb.sweep(problem, "L", [1, -1, 3], mesh=(16, 12), compare=True, verbose=True)
    first, failed, last = caught.value.solution
    assert failed is None and capfd.readouterr().out.count("FAILED") == 1
    assert [each._result.settings["basis"] for each in (first, last)] == [False, True]
    assert last(2.5, 0.5) > 0 and last.report["comparison"]["h1_error_rel"] <= 1e-4
    for name, values in (("M", [1]), ("L", []), ("L", 3), ("L", [1, "a"]), (3, [1])):
        with pytest.raises(rb.InputError):
            rb.sweep(problem, name, values)
    with pytest.raises(rb.InputError, match="both set and swept"):
        rb.sweep(problem, "L", [1], set={"L": 2})
