"""A solve on a mesh that no estimate has chosen, with what that mesh gets wrong."""

from __future__ import annotations

import numpy as np

from ..errors import InputError, InternalError, SolverError
from ..fem.adaptivity.survey.slivers import slivers
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.weak_form import WeakForm
from ..fem.functionals.measures import extremes
from ..formulas.steepness import FAINT
from ..problem.training_table import Training
from ..runtime.memory import Size, require_memory
from ..runtime.team import Team
from . import missed, on_mesh
from .accuracy.corners import dirichlet_jumps
from .answer import Answer
from .mesh_error import mesh_errors
from .options import Options


def solve(
    team: Team, form: WeakForm, training: Training, options: Options
) -> tuple[Discretisation, Answer | None, str | None]:
    """The answer, and words for a feature that the mesh misses.

    Such a mesh may have no solution at all. If it `gives_way` there is then no answer.
    """
    assert options.mesh is not None and options.degree is not None
    needs_full = options.compare or not options.traits.reduced
    size = Size.of_mesh(options.mesh, options.degree, form.equation.section)
    require_memory(team, size, needs_full, not options.no_bound)
    discretisation = Discretisation.on_mesh(form, options.mesh, options.degree, options.nodes)
    try:
        with team.together():
            discretisation = on_mesh.posed(team, discretisation)
            answer = on_mesh.solve(team, discretisation, options, training)
    except (InputError, SolverError) as failure:
        narrow = (
            options.gives_way
            and not isinstance(failure, InternalError)
            and slivers(discretisation, sample_functions=options.gives_way)
        )
        if not narrow:
            raise
        return discretisation, None, missed.words_for(discretisation, narrow)
    with team.monitor.phase("bound"):
        return discretisation, answer, _judged(team, discretisation, answer, options)


def _judged(
    team: Team, discretisation: Discretisation, answer: Answer, options: Options
) -> str | None:
    """Give the answer its `mesh_errors`, and note what they cannot tell."""
    p, narrow = (
        answer.basis or answer.expansion,
        slivers(discretisation, sample_functions=options.gives_way),
    )
    errors = mesh_errors(team, discretisation, answer, options.seed)
    found = narrow and missed.in_the_data(team, discretisation, p, narrow, options.seed)
    seen = np.linalg.norm([*(() if errors is None else errors), answer.estimate or 0.0])
    found = found or missed.in_a_well(team, discretisation, p)
    found = found or missed.between_points(team, discretisation, p, team.broadcast(float(seen)))
    if found:
        errors = np.hypot(found.errors, 0.0 if errors is None else errors)
    if found and found.words:
        team.monitor.note(
            f"The mesh misses {found.words}; refine it there, or ask for an accuracy."
        )
    answer.mesh_errors = errors
    low, high = team.broadcast(extremes(team, p, everywhere=False))
    if jumps := dirichlet_jumps(discretisation, FAINT * (high - low)):
        team.monitor.note(f"{jumps.sentence} The figures given for them are those of this mesh.")
    return found.words if found else None
