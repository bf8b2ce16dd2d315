"""The answer does not depend on the number of ranks, and a failure on one reaches all."""

import json
from pathlib import Path

import numpy as np
import pytest

SOLVES = """
    import json
    import numpy as np
    from mpi4py import MPI
    import rbhmr_petsc as rb

    results = []
    for name, options in [
        ("three-sources", {"mesh": (150, 110), "tol": 1e-3}),
        ("radiating-fin", {"mesh": (5, 4)}),
        ("wavy-channel", {"mesh": (131, 67), "method": "reference"}),
        ("infiltration", {"mesh": (420, 280), "tol": 1e-3, "no_bound": True}),
    ]:
        solution = rb.solve(name, **options)
        values = solution(np.linspace(0.01, 0.19, 5), 0.005 if "fin" in name else 0.3)
        report = solution.report
        values = [report["h1_seminorm"], *values]
        results.append([report["modes"], report["error"]["bound"], values])
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))
"""


@pytest.mark.slow
def test_any_number_of_ranks_gives_the_same_answer(run_script):
    serial = json.loads(run_script(SOLVES).stdout)
    assert [bound is not None for _, bound, _ in serial] == [True, True, False, False]
    for ranks in (3, 8):
        parallel = json.loads(run_script(SOLVES, ranks=ranks).stdout)
        for (modes, bound, values), expected in zip(parallel, serial, strict=True):
            assert modes == expected[0]
            assert bound is expected[1] is None or bound == pytest.approx(expected[1], rel=1e-3)
            np.testing.assert_allclose(
                values, expected[2], rtol=0, atol=1e-7 * max(map(abs, values))
            )


@pytest.mark.slow
def test_the_dual_norm_on_more_ranks_than_nodes(run_script):
    run_script(
        f"""
        import sys
        sys.path.insert(0, {str(Path(__file__).parent)!r})
        import numpy as np
        from mpi4py import MPI
        from support import everything, one_rank, space_of
        from rbhmr_petsc.fem.norms.dual import dual_norm
        from rbhmr_petsc.runtime.team import Team

        team = Team(MPI.COMM_WORLD)
        for dirichlet in ((), ("left",), ("right", "top"), ("left", "right")):
            for nx in (2, 37):
                space = space_of(everything(dirichlet), nx, 5)
                shape = space.x.free_count, space.section.free_count
                rows = np.random.default_rng(0).normal(size=shape)
                shared = dual_norm(team, space, rows[team.share(len(rows))])
                assert abs(shared / dual_norm(one_rank(), space, rows) - 1) < 1e-12
    """,
        ranks=4,
    )


@pytest.mark.slow
def test_the_reduced_krylov_solve_is_direct_on_any_number_of_ranks(run_script):
    run_script(
        """
        from mpi4py import MPI
        import rbhmr_petsc as rb
        from rbhmr_petsc.methods.choices import choose
        from rbhmr_petsc.methods.driver import run
        from rbhmr_petsc.runtime.team import Team

        team = Team(MPI.COMM_WORLD)
        problem = rb.Problem.load("wavy-channel")
        run(team, problem, choose(problem, mesh=(200, 20), no_bound=True))
        assert set(team.monitor.krylov_steps["reduced"]) == {1}
    """,
        ranks=5,
    )


@pytest.mark.slow
def test_an_exception_anywhere_on_one_rank_is_raised_on_all(run_script):
    """Every evaluation of the equation on the last rank fails in turn, in or out of a callback."""
    run_script(
        """
        from mpi4py import MPI
        import rbhmr_petsc as rb
        from rbhmr_petsc.fem.forms.weak_form import Integrands

        comm, original, left = MPI.COMM_WORLD, Integrands.__call__, [0]

        def failing(*arguments, **more):
            left[0] -= 1
            if left[0] == 0 and comm.rank == comm.size - 1:
                raise MemoryError
            return original(*arguments, **more)

        Integrands.__call__ = failing
        problem = rb.Problem.load("bratu")
        for count in range(1, 1000):
            left[0] = count
            try:
                rb.solve(problem, mesh=(70, 50), tol=1e-2, compare=True)
                message = None
            except rb.SolverError as error:
                message = str(error)
            assert len(set(comm.allgather(message))) == 1
            if comm.bcast(left[0] > 0, root=comm.size - 1):
                break
            assert "memory" in message, (count, message)
        assert message is None and count > 20
    """,
        ranks=2,
        timeout=300,
    )


def test_a_failure_before_a_block_is_not_caught_with_that_blocks_own(run_script):
    run_script(
        """
        from contextlib import suppress
        import pytest
        from mpi4py import MPI
        from rbhmr_petsc.errors import SolverError
        from rbhmr_petsc.runtime.team import Team

        team = Team(MPI.COMM_WORLD)
        for late in (None, 0):
            with pytest.raises(SolverError, match="early"), team.together():
                if team.rank == 1:
                    raise SolverError("early")
                with suppress(SolverError), team.together(), team.together():
                    if team.rank == late:
                        raise SolverError("late")
                    team.sum(1)
                team.sum(1)
            assert team.sum(1) == 3
    """,
        ranks=3,
        timeout=60,
    )


def test_a_rank_that_fails_while_the_others_are_stuck_ends_the_job(run_script):
    result = run_script(
        """
        from mpi4py import MPI
        from rbhmr_petsc.runtime.team import Team

        team = Team(MPI.COMM_WORLD, timeout=0.2)
        with team.together():
            if team.rank == 0:
                raise MemoryError
            team.comm.recv(source=0)
    """,
        ranks=2,
        status=1,
        timeout=30,
    )
    assert result.stderr.count("the memory ran out") == 1
