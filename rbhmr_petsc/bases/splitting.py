"""Modes in which holding p at some nodes means holding some coefficients.

The section's nodes fall into classes by the x-nodes at which they are held. A mode that lives on
one class alone is either held or free at each x-node. Cutting every mode into its classes gives
such modes, and their span holds the old one. Only the pieces that matter are kept.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ..arrays import ROUNDING, Array
from ..fem.forms.discretisation import Discretisation
from ..fem.norms.physical import magnitude
from ..fem.spaces.expansion import Expansion
from ..linalg.dense import ThinQR
from ..runtime.team import Team
from .compression import Compression, orthonormalised
from .range_finder import extension

# In H¹, for a mode of size 1. A mode with no weight yet is itself a guess, good to about this.
_SMALL_PIECE = 0.1
_FEW_NODES = 4  # a class this small keeps all its functions


def split_modes(
    team: Team, discretisation: Discretisation, p: Expansion, held: Array, accuracy: float
) -> tuple[Expansion, Array]:
    """p in split modes, set to `held` at the held nodes; and the held coefficients (x-nodes, m).

    Pieces that change p by less than `accuracy` in H¹ are dropped.
    """
    coefficients, modes, fixed = team.on_first(
        1, lambda one: _split(one, discretisation, p, held, accuracy)
    )
    return p.with_modes(coefficients, modes), fixed


def _split(
    one: Team, discretisation: Discretisation, p: Expansion, held: Array, accuracy: float
) -> list[Array]:
    limits, size = discretisation.constraints, discretisation.section.size
    assert limits is not None
    p, classes, pieces = orthonormalised(discretisation, p), _classes(discretisation, held), []
    units = p.modes @ np.linalg.inv(ThinQR(_h1_rows(discretisation, p.modes)).r)
    wanted = np.nan_to_num(held - limits.values(discretisation.lifting))
    data, scale = limits.factors(wanted), max(magnitude(p), np.abs(wanted).max())
    allowed = accuracy / 2 / np.sqrt(len(classes))  # the other half is left for the solve
    for rows, nodes in classes:
        inside = np.isin(np.arange(size), nodes)[:, None]
        piece, basis = Expansion(p.coefficients, p.modes * inside, p.spaces), np.eye(len(nodes))
        values = data[0][rows] @ data[1][nodes].T
        if len(nodes) > _FEW_NODES:
            piece, spares = _trimmed(one, discretisation, piece, units * inside, allowed)
            basis = _range(_unit_columns(np.hstack([piece.y, spares])[nodes]), ROUNDING)
            rest = values.T - basis @ (basis.T @ values.T)
            basis = np.hstack([basis, extension(basis, _range(rest, ROUNDING * scale))])
        coefficients, modes = piece.x @ (piece.y[nodes].T @ basis), np.zeros((size, basis.shape[1]))
        fixed = np.zeros(coefficients.shape, bool)
        coefficients[rows], modes[nodes], fixed[rows] = values @ basis, basis, True
        pieces.append((coefficients / np.sqrt(size), modes * np.sqrt(size), fixed))
    return [np.hstack(each) for each in zip(*pieces, strict=True)]


def _trimmed(
    one: Team, discretisation: Discretisation, piece: Expansion, units: Array, allowed: float
) -> tuple[Expansion, Array]:
    """The piece within `allowed`, and what its modes then lack of the columns of `units`."""
    piece = Compression(one, discretisation, piece, keep_traces=False).within(allowed)
    kept, rows = ThinQR(_h1_rows(discretisation, piece.y)), _h1_rows(discretisation, units)
    basis = kept.q()
    _, sizes, mixing = np.linalg.svd(rows - basis @ (basis.T @ rows), full_matrices=False)
    return piece, units @ mixing[sizes > _SMALL_PIECE].T


def _h1_rows(discretisation: Discretisation, modes: Array) -> Array:
    norm = discretisation.norm
    return np.vstack([np.sqrt(norm.typical[2]) * norm.value_rows(modes), norm.gradient_rows(modes)])


def _unit_columns(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1.0)


def _classes(discretisation: Discretisation, held: Array) -> list[tuple[Array, Array]]:
    """Each class as the x-nodes at which it is held, and its nodes of the section."""
    limits, is_held = discretisation.constraints, ~np.isnan(held)
    assert limits is not None
    order = np.argsort(limits.across[is_held], kind="stable")
    along, across = limits.along[is_held][order], limits.across[is_held][order]
    nodes, starts = np.unique(across, return_index=True)
    members = defaultdict(list)
    for node, rows in zip(nodes, np.split(along, starts[1:]), strict=False):
        members[rows.tobytes()].append(node)
    classes = [(np.frombuffer(key, along.dtype), np.array(each)) for key, each in members.items()]
    rest = np.setdiff1d(np.arange(discretisation.section.size)[discretisation.section.free], nodes)
    return [(along[:0], rest), *classes]


def _range(columns: Array, least: float) -> Array:
    """Orthonormal columns that span these, up to `least`."""
    if not columns.size:
        return columns[:, :0]
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > least]
