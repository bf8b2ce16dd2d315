"""No hang, no lost result and no wrong blame, whatever surrounds a solve."""

import subprocess
import sys
import weakref

import numpy as np
import pytest
from conftest import clean_environment
from petsc4py import PETSc
from support import one_rank

import rbhmr_petsc as rb
from rbhmr_petsc.errors import OutOfMemory
from rbhmr_petsc.runtime import memory
from rbhmr_petsc.runtime.limits import Limit, memory_limits
from rbhmr_petsc.runtime.petsc_objects import Scope, refused_options
from rbhmr_petsc.runtime.threads import has_thread_count

PREAMBLE = """
        import sys
        import numpy as np
        from mpi4py import MPI
        import rbhmr_petsc as rb
        world = MPI.COMM_WORLD
        def solve(comm):
            return rb.solve("smooth", mesh=(8, 6), comm=comm).report["ranks"]
        def arrays():
            snapshots = np.random.default_rng(0).normal(size=(30, 5))
            return rb.pod(snapshots).modes.shape[1], len(rb.geim(snapshots).indices), \\
                rb.adaptive_epm(snapshots).size
"""
THREAD_VARIABLES = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "GOTO", "MKL", "BLIS")]


@pytest.mark.parametrize("afterwards", ["pass", "from slepc4py import SLEPc; SLEPc.EPS().create()"])
def test_one_rank_works_alone_where_petsc_runs(run_script, afterwards):
    run_script(
        PREAMBLE
        + f"""
        from petsc4py import PETSc
        if world.rank == 0:
            assert arrays() == (5, 5, 5) and solve(PETSc.COMM_SELF) == 1
        world.Barrier()
        {afterwards}
    """,
        ranks=2,
        timeout=60,
    )


def test_the_array_functions_start_nothing(run_script):
    run_script(
        PREAMBLE
        + """
        if world.rank == 0:
            assert arrays() == (5, 5, 5)
        world.Barrier()
        from petsc4py import PETSc
        assert PETSc.COMM_WORLD.size == 2
    """,
        ranks=2,
        timeout=60,
    )
    run_script("""
        import sys
        import rbhmr_petsc as rb
        assert rb.adaptive_epm([[1.0, 2.0], [3.0, 4.0]]).a_posteriori_estimate().total < 1e-6
        assert not {"mpi4py.MPI", "petsc4py.PETSc"} & sys.modules.keys()
    """)


@pytest.mark.slow
def test_one_rank_solves_before_petsc_runs_and_then_all_do(run_script):
    run_script(
        PREAMBLE
        + """
        if world.rank == 0:
            assert solve(MPI.COMM_SELF) == 1
        world.Barrier()
        assert solve(None) == 2 and solve(world.Split(world.rank)) == 1
    """,
        ranks=2,
        timeout=60,
    )


def test_a_host_that_starts_petsc_too_late_is_told_what_to_call_first(run_script):
    done = run_script(
        PREAMBLE
        + """
        if world.rank == 0:
            solve(MPI.COMM_SELF)
        from petsc4py import PETSc
    """,
        ranks=2,
        status=2,
        timeout=60,
    )
    assert "`from petsc4py import PETSc` on every rank" in done.stderr


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.slow
def test_a_reader_that_leaves_costs_no_results(tmp_path, flags):
    command = [sys.executable, "-m", "rbhmr_petsc.run", "bratu", "--mesh", "12x8", "--out", "kept"]
    with subprocess.Popen(
        [*command, *flags, "-snes_monitor", "-log_view"],
        cwd=tmp_path,
        env=clean_environment({}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        process.stdout.close()
        assert process.wait(120) == 0
    assert rb.load(tmp_path / "kept").report["converged"]


@pytest.mark.parametrize("variable", ["PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_the_launcher_of_another_mpi_is_refused(run_cli, tmp_path, variable):
    """The variable stands in for a launcher that this MPI cannot talk to."""
    done = run_cli("bratu", "--out", "shared", env={variable: "2"}, status=2)
    assert "launcher does not match" in done.stderr and "2 processes" in done.stderr
    assert not (tmp_path / "shared").exists()


def test_ulimit_is_named_before_the_work(run_script):
    done = run_script(
        """
        import resource, sys
        from rbhmr_petsc.run import main
        resource.setrlimit(resource.RLIMIT_AS, (3_000_000 * 1024,) * 2)
        sys.exit(main(["--method", "reference", "--mesh", "3200x1600"]))
    """,
        status=2,
        env=dict.fromkeys(THREAD_VARIABLES, "1"),
    )
    assert "GB of memory" in done.stderr and "ulimit -v" in done.stderr


def test_petsc_errors_blame_the_options_only_where_the_user_gave_some():
    wrong_type, no_memory = PETSc.Error(86), PETSc.Error(55)
    with Scope() as scope:
        scope.default_options("blame_", {"pc_type": "lu"})
        assert type(refused_options(wrong_type, "blame_")) is rb.SolverError
        PETSc.Options()["blame_ksp_type"] = "nonsense"
        scope.callback(PETSc.Options().delValue, "blame_ksp_type")
        assert type(refused_options(wrong_type, "blame_")) is rb.InputError
        assert "memory ran out" in str(refused_options(no_memory, "blame_"))
    with pytest.raises(rb.SolverError, match="memory ran out"), one_rank().together():
        raise no_memory


def test_the_arrays_of_a_step_that_ran_out_of_memory_are_given_back():
    held = []

    def step():
        first = np.ones(10)
        held.append(weakref.ref(first))
        np.empty(2**59)

    with pytest.raises(OutOfMemory) as caught, one_rank().together():
        step()
    assert caught.value.__context__ is not None and held[0]() is None


def test_an_allocation_that_fails_on_one_rank_is_out_of_memory_on_all(run_script):
    run_script(
        """
        import resource
        from types import SimpleNamespace
        import numpy as np
        import pytest
        from mpi4py import MPI
        from petsc4py import PETSc
        from rbhmr_petsc.errors import InternalError, OutOfMemory
        from rbhmr_petsc.runtime.petsc_objects import Scope, refused_options
        from rbhmr_petsc.runtime.team import Team

        team, alone = Team(MPI.COMM_WORLD), PETSc.COMM_SELF
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)

        def array():
            np.empty(10**9)

        def vector():
            PETSc.Vec().createSeq(10**9)

        def in_a_solver(work):
            product = SimpleNamespace(mult=lambda *arguments: work())
            with Scope() as scope:
                matrix = scope.own(PETSc.Mat().createPython(3, product, comm=alone).setUp())
                solver, (x, load) = scope.own(PETSc.KSP().create(alone)), matrix.createVecs()
                solver.setOperators(matrix)
                load.set(1)
                try:
                    solver.solve(load, x)
                except PETSc.Error as error:
                    raise refused_options(error, "") from None

        for work, kind in [
            (array, OutOfMemory),
            (vector, OutOfMemory),
            (lambda: PETSc.Mat().createAIJ(10**6, nnz=1000, comm=alone), OutOfMemory),
            (lambda: in_a_solver(array), OutOfMemory),
            (lambda: in_a_solver(vector), OutOfMemory),
            (lambda: PETSc.KSP().create(alone).setType("nonsense"), InternalError),
        ]:
            with pytest.raises(kind), team.together():
                if team.rank == 1:
                    work()
        assert team.sum(1) == 2
    """,
        ranks=2,
        timeout=60,
        env=dict.fromkeys(THREAD_VARIABLES, "1"),
    )


@pytest.mark.parametrize(
    ("group", "kind", "file", "root"),
    [
        ("0::/batch/job/step", "cgroup2", "memory.max", "/"),
        ("4:memory:/batch/job/step", "cgroup", "memory.limit_in_bytes", "/"),
        ("4:memory:/container/batch/job/step", "cgroup", "memory.limit_in_bytes", "/container"),
    ],
)
def test_the_limits_of_nested_cgroups_count(tmp_path, group, kind, file, root):
    tree = tmp_path / "tree"
    for level, limit in {"batch": 9000, "batch/job": 5000, "batch/job/step": "max", "b": 1}.items():
        (tree / level).mkdir(parents=True)
        (tree / level / file).write_text(f"{limit}\n")
    (tmp_path / "cgroup").write_text(f"7:cpu:/b\n{group}\n")
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {root} {tree} rw - {kind} cgroup rw\n")
    found = [each.size for each in memory_limits(tmp_path) if "control group" in each.origin]
    assert found == [5000, 9000]


def test_only_an_assembled_matrix_makes_a_high_degree_dear(monkeypatch):
    monkeypatch.setattr(memory, "memory_limits", lambda: [Limit(2e9, "the job", "")])
    same_unknowns = [((1000, 1000), 1), ((250, 250), 4), ((100, 100, 100), 1)]
    fits = [memory.full_solve_fits(one_rank(), memory.Size.of_mesh(*m)) for m in same_unknowns]
    assert fits == [True, True, False]
    assert not memory.full_solve_fits(one_rank(), memory.Size.of_mesh((250, 250), 4), True)


def test_another_librarys_thread_variable_does_not_count(run_script):
    run_script(
        """
        import scipy.linalg
        from threadpoolctl import threadpool_info, threadpool_limits
        from rbhmr_petsc.runtime.threads import single_threaded
        threadpool_limits(2)
        with single_threaded():
            assert all(
                each["num_threads"] == 1 for each in threadpool_info()
                if each["user_api"] == "blas" and each["internal_api"] != "mkl"
            )
    """,
        env={**dict.fromkeys(THREAD_VARIABLES), "MKL_NUM_THREADS": "1"},
    )


@pytest.mark.parametrize(
    ("variable", "value", "readers"),
    [
        ("MKL", "4", ["mkl"]),
        ("GOTO", "4", ["openblas"]),
        ("OMP", "0", []),
        ("OMP", "many", []),
        ("OMP", "4,2", ["openblas", "mkl", "blis"]),
    ],
)
def test_which_library_reads_which_variable(monkeypatch, variable, value, readers):
    for name in THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv(f"{variable}_NUM_THREADS", value)
    libraries = ("openblas", "mkl", "blis")
    assert [each for each in libraries if has_thread_count({"internal_api": each})] == readers


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it counts the threads in /proc")
def test_a_sparse_factorisation_starts_no_threads(run_script):
    script = """
        import os
        import rbhmr_petsc as rb

        rb.solve("smooth", mesh=(8, 8))
        before = len(os.listdir("/proc/self/task"))
        rb.solve("radiating-beam", mesh=(4, 4), degree=4, method="reference", no_bound=True)
        assert len(os.listdir("/proc/self/task")) == before
    """
    run_script(script, env={"OMP_NUM_THREADS": "1"})
