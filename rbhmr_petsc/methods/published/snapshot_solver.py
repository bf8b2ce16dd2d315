"""Solution snapshots for any boundary conditions, and for equations undefined at p = 0."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import ENDS, WeakForm
from ...fem.spaces.expansion import Expansion
from ...formulas.graph import apply, constant, substitute, variable
from ...runtime.team import Team
from ...solvers.transverse_newton import solve_transverse
from ...systems.transverse import TransverseProblems
from .snapshots import Snapshots, in_batches

_END_REACH = 0.1  # of the length, so that about one sample in ten meets it


class SnapshotSolver:
    """Solves the transverse problems; those that fail from P = 0 try again from `guess`."""

    def __init__(self, team: Team, discretisation: Discretisation, guess: Expansion) -> None:
        self._team, self._discretisation = team, discretisation
        self._posed = _with_ends_spread(discretisation)
        self._guess = discretisation.interpolate_and_lift(guess)

    def __call__(self, parameters: Array) -> Snapshots:
        """The snapshots of `parameters` (n, Q, 3), on every rank."""
        parts = in_batches(
            self._team, len(parameters), lambda s, one: self._solve(one, parameters[s])
        )
        profiles, solved = zip(*parts, strict=True)
        return Snapshots(
            self._discretisation, parameters, np.vstack(profiles), np.concatenate(solved)
        )

    def _solve(self, one: Team, parameters: Array) -> tuple[Array, Array]:
        profiles, solved = solve_transverse(one, TransverseProblems(self._posed, parameters))
        if not solved.all():
            failed = ~solved
            problems = TransverseProblems(self._posed, parameters[failed])
            profiles[failed], solved[failed] = solve_transverse(
                one, problems, self._starts(parameters[failed])
            )
        return profiles, solved

    def _starts(self, parameters: Array) -> Array:
        """The P for which U_l P comes closest to the guess at the x_l."""
        x, value = self._discretisation.x, parameters[..., 1]
        along = x.probe(self._guess.coefficients, [x.fractions(parameters[..., 0])])
        weights = value / np.sum(value**2, axis=1, keepdims=True)
        return np.einsum("nq,nqk->nk", weights, along) @ self._guess.modes.T


def _with_ends_spread(discretisation: Discretisation) -> Discretisation:
    """The equation in which the flux through an end also enters over a stretch of x beside it.

    A quadrature rule in x never meets the ends, so it would leave such data out of the snapshots.
    """
    equation, reach = discretisation.form.equation, _END_REACH * discretisation.x.length
    reaction = equation.reaction
    for side in filter(discretisation.form.sides.__contains__, ENDS):
        place = float(discretisation.x.boundary(side).variables["x"][0])
        near = apply("lt", apply("abs", variable("x") - place), reach)
        inflow = substitute(equation.boundary[side].value, {"x": constant(place)}) / reach
        reaction = reaction - apply("where", near, inflow, 0)
    if reaction is equation.reaction:
        return discretisation
    return discretisation.with_form(WeakForm(replace(equation, reaction=reaction)))
