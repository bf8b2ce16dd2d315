"""What the loop tries after Newton's method has failed on a mesh."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from ...errors import InternalError, NewtonFailure, NoSolution, SolverError
from ...fem.adaptivity.cell_errors import lines_of
from ...fem.adaptivity.contrast import rates, spread
from ...fem.adaptivity.refinement import halved_space, refined_blindly
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import WeakForm
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from ...solvers.accuracies import ROUGH
from ...solvers.continuation import Path
from ...solvers.nested import CHEAP_NODES
from ...solvers.steep import SteepLaws
from ...solvers.transformed import Transform
from .. import on_mesh
from .budget import Task
from .reach import fits
from .round import Round

_VARIATION = 6.0  # of the flux's logarithm on a cell: what Newton's method usually copes with
_FREE_NODES, _MOST_NODES = 2000, 60_000  # on which a round takes no time; and a minute
_MOST_LAGGED = 25_000  # unknowns, on which a hundred steps take a minute
_TIGHTENINGS, _PEAK_DEGREE = 2, 4


class Try(NamedTuple):
    """A round on a mesh. It follows the one `before`, or else begins anew from the `start`."""

    task: Task
    discretisation: Discretisation
    before: Round | None
    start: Expansion | None


class Retreat:
    """Proposes rounds, the likeliest cure first. It remembers what has helped."""

    def __init__(self) -> None:
        self._resolver: _Resolver | None = None
        self._has_transformed = False

    def tries(
        self,
        task: Task,
        failed: Discretisation,
        before: Round | None,
        start: Expansion | None,
        failures: list[SolverError],
    ) -> Iterator[Try]:
        """For as long as the last of the `failures`, which the caller adds, may be the mesh's."""
        if not isinstance(failures[-1], NewtonFailure):
            return
        for each in self._all(task, failed, before, start, failures):
            if not fits(task, each.discretisation):
                return
            yield each
            if not isinstance(failures[-1], NewtonFailure):
                return
            if sum(isinstance(failure, NoSolution) for failure in failures) > 1:
                return

    def foreseen(self, last: Round) -> Try | None:
        """Another way, for a law's peak that the last round missed: once seen, it moves.

        Raises SolverError if the best way fails, since the others would then only take time.
        """
        estimate, task = last.estimate, last.task
        if not estimate.unseen or 2 * estimate.unseen.peaks < (estimate.error * estimate.size) ** 2:
            return None
        if estimate.unseen.in_fluxes:
            return self.transformed(task, last.discretisation, estimate.p)
        steep = task.team.broadcast(SteepLaws.of(last.discretisation, estimate.p))
        if self._resolver or steep is None or steep.level is not None:
            return None
        if found := next(self._resolved(task, last.discretisation, steep, None, []), None):
            return found
        raise SolverError(
            f"Newton's method cannot follow the reaction's narrow peak at p = {steep.centre:.6g}, "
            "which it could if that were wider or had no kinks"
        )

    def transformed(self, task: Task, mesh: Discretisation, near: Expansion) -> Try | None:
        """Through Kirchhoff's transform, if there is one. It is tried once.

        The result is not the full solution on its mesh, which a proof or a comparison needs.
        """
        if self._has_transformed or task.options.certify or task.options.compare:
            return None
        self._has_transformed, transform = True, Transform.of(task.team, mesh, near)
        return Try(replace(task, transform=transform), mesh, None, None) if transform else None

    def _all(
        self,
        task: Task,
        failed: Discretisation,
        before: Round | None,
        start: Expansion | None,
        failures: list[SolverError],
    ) -> Iterator[Try]:
        team, near = task.team, before.estimate.richer if before else start
        guess = failed.interpolate_and_lift(near) if near else failed.lifting
        if task.transform:
            task = replace(task, transform=None)
            yield Try(task, failed, None, near)
        elif transformed := self.transformed(task, failed, guess):
            yield transformed
        steep, is_eased = team.broadcast(SteepLaws.of(failed, guess)), failed.form.laws.can_be_eased
        if steep and (yield from self._resolved(task, failed, steep, near, failures)):
            return
        if failed.form.laws.flux_jumps and not failed.form.equation.lagged:
            lagged = failed.with_form(WeakForm(replace(failed.form.equation, lagged=True)))
            yield Try(task, lagged, before, start)
            yield Try(task, halved_space(lagged), before, start)
        is_cheap = failed.size <= CHEAP_NODES
        if is_eased and is_cheap:
            yield Try(task, halved_space(failed), before, start)
        if (steep or is_eased) and not task.exhaustive:
            task = replace(task, exhaustive=True)
            yield Try(task, failed, before, start)
        if before is None:  # a mesh that resolves nothing may have no solution
            for _ in range(2):
                yield Try(task, failed := refined_blindly(failed), None, None)
        elif is_cheap and not is_eased:
            yield Try(task, halved_space(failed), before, start)

    def _resolved(
        self,
        task: Task,
        failed: Discretisation,
        steep: SteepLaws,
        near: Expansion | None,
        failures: list[SolverError],
    ) -> Generator[Try, None, bool]:
        """Ever finer meshes for a steep diffusivity. It returns whether those are the last hope."""
        if self._resolver and not self._resolver.has_followed:
            return False
        p = near if self._resolver else None
        resolver = self._resolver = self._resolver or _Resolver(task, failed, steep)
        for _ in range(_TIGHTENINGS + 1):
            with attempt(task.team) as more:
                has_failed, p = p is not None, p or resolver.followed()
                mesh = resolver.mesh(resolver.base.form, p, has_failed)
            if more:
                failures += more
                return not isinstance(more[0], NewtonFailure)
            pinned = list(task.pinned)  # merging would undo it, where p itself is smooth
            for axis, line in enumerate(lines_of(mesh)):
                pinned[axis] = line.edges
            yield Try(replace(task, pinned=pinned), mesh, None, p)
        return mesh.size > CHEAP_NODES


def too_slow(discretisation: Discretisation) -> str | None:
    """Why the loop should not take Picard's steps on this mesh, if it should not."""
    if not discretisation.form.equation.lagged or discretisation.unknowns <= _MOST_LAGGED:
        return None
    return (
        "the diffusivity jumps strongly with p along a front that no mesh line follows, and "
        "there the error falls too slowly"
    )


@contextmanager
def attempt(team: Team) -> Iterator[list[SolverError]]:
    """Catch a solver's failure, on all ranks alike."""
    failures: list[SolverError] = []
    try:
        with team.together():
            yield failures
    except InternalError:
        raise
    except SolverError as failure:
        failures.append(failure.with_traceback(None))  # its frames hold the large arrays


class _Resolver:
    """Meshes that keep up with a steep diffusivity. They hold the lines of the `base`."""

    def __init__(self, task: Task, base: Discretisation, steep: SteepLaws) -> None:
        # Cells must be as small at any degree, so a high one would only cost. But a low one loses
        # so much of a reaction's peak that this comes to lie in other cells.
        self._is_peak = steep.level is None
        degree = _PEAK_DEGREE if self._is_peak else max(round(-math.log10(task.accuracy)), 2)
        self._task, self._steep, self._fineness, self.has_followed = task, steep, 1.0, False
        form = WeakForm(replace(base.form.equation, steep=True))
        self.base = _with_degree(base.with_form(form), task.options.degree or degree)

    def followed(self) -> Expansion:
        """The solution; for a diffusivity by linear elements, which are the most robust.

        Raises SolverError.
        """
        team, degree = self._task.team, self.base.degree if self._is_peak else 1

        def adapted(posed: Discretisation, p: Expansion, failed: bool) -> Discretisation:
            return _with_degree(self.mesh(posed.form, p, failed), degree)

        posed = on_mesh.posed(team, _with_degree(self.base, degree), first=False)
        found = Path(team, posed, ROUGH, adapted).in_the_steepness(self._steep).p
        self.has_followed = True
        return found

    def mesh(self, form: WeakForm, p: Expansion, failed: bool) -> Discretisation:
        """For that equation near p; finer than the last one, if that has `failed`."""
        base = self.base.with_form(form)
        found = self._task.team.broadcast(rates(base, p))
        self._fineness *= math.sqrt(2) if failed else 1.0
        # A peak's kinks cost it mass, which must not move it by more than its width.
        gains, free = (
            ((64, 32, 16, 8, 4), CHEAP_NODES) if self._is_peak else ((8, 4, 2, 1), _FREE_NODES)
        )
        for gain in gains:
            finer = spread(base, p, found, _VARIATION / gain / self._fineness)
            if finer.size <= free * self._fineness**2:
                break
        if finer.size > max(_MOST_NODES, 2 * base.size):
            raise SolverError(
                "a law changes with p so steeply, along a front that no mesh line "
                f"follows, that it would take more than {_MOST_NODES:,} nodes to find a "
                "solution; smooth it, or solve on a given mesh of degree 1"
            )
        return finer


def _with_degree(discretisation: Discretisation, most: int) -> Discretisation:
    x, section = discretisation.x, discretisation.section
    return discretisation.with_spaces(
        x.with_degree(min(x.degree, most)), section.with_degree(min(section.degree, most))
    )
