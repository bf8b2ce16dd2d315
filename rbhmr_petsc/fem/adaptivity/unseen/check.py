"""The check after a solve: errors that hide from the Gauss points, cell by cell."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ....formulas.graph import ZERO, Node
from ....formulas.steepness import Steepness
from ...forms.discretisation import Discretisation
from ...forms.weak_form import STATE, WeakForm
from ...spaces.expansion import Expansion
from ..survey.data import smooth_variables
from ..survey.lines import is_break
from .bundle import Bundle, bundles
from .mismatch import Mismatch, mismatch
from .oscillation import Law, Oscillation, oscillation

_SOME_POINTS, _MOST_POINTS = 1 << 12, 1 << 17  # of a bundle


class Hidden:
    """Squared H¹ errors on the cells of one direction: the oscillation of `laws`, and `layers`.

    Each array is (cells, 3), for what lies at a cell's start, inside it and at its end.
    `layers` are at most as large, and `certain` is their likely size where the cell hides any.
    `gradient` is the greatest H¹ density that any layer may lack there, whatever its energy.
    `spacing` (cells,) is that of the Gauss points, as a share of the direction.
    `crossed` (cells,) are those in which a flux is steep, or anything stands out.
    """

    def __init__(self, cells: int) -> None:
        self.laws, self.layers, self.certain, self.gradient = np.zeros((4, cells, 3))
        self.spacing, self.crossed = np.zeros(cells), np.zeros(cells, bool)


@dataclass(eq=False)
class Unseen:
    """What is hidden in each of the `directions`, and the `mass` that reactions and sides miss.

    `peaks` is the part of the laws' energy that lies where they stand out, perhaps `in_fluxes`.
    `place` has the reference coordinates of the run that hides most, and p there for a law of p.
    """

    directions: list[Hidden]
    mass: float = 0.0
    peaks: float = 0.0
    in_fluxes: bool = False
    place: dict[str, float] | None = None
    _worst: float = 0.0

    @property
    def laws(self) -> float:
        """The squared H¹ error that is due to them."""
        return float(sum(each.laws.sum() for each in self.directions))

    def add_oscillation(self, bundle: Bundle, found: Oscillation, is_data: bool) -> None:
        """Count in a bundle's. Mere steps of the data show on the halved mesh, and are left out."""
        runs, energy, mass, place, stands_out = found
        hidden, x, i = self.directions[bundle.axis], bundle.discretisation.x, bundle.channels[0]
        gap, measures = bundle.element.points[0], bundle.measures.ravel()[runs]
        cells, counts = bundle.transects.cells[runs % bundle.shape[1]], stands_out | (not is_data)
        slots = 3 * cells + np.digitize(place, [gap, 1 - gap])
        hidden.crossed[cells[stands_out | (energy > 0)]] = True
        energy, mass = counts * energy, counts * mass * ~bundle.is_held.ravel()[runs]
        # A mass drives a flux through the whole length. Several may cancel by chance.
        length = x.length if i == 1 else 1.0
        effects = (
            length * (np.sqrt(bundle.metric[i, i] / x.length) / bundle.slopes[i, i]).ravel()[runs]
        )
        if is_data:  # a singular source at a held side sends its mass no further than there
            effects *= np.sqrt(bundle.ways_out(runs, place.clip(gap, 1 - gap)))
        terms, sums = measures * [mass, mass * effects, energy], np.zeros((3, hidden.laws.size))
        for each, total in zip(np.where(np.isfinite(terms), terms, 0.0), sums, strict=True):
            total += np.bincount(slots, each, len(total))
        masses, roots, energies = sums
        energies += roots**2 * (1 + roots.sum() ** 2 / (roots @ roots or 1.0))
        hidden.laws += energies.reshape(-1, 3)
        self.peaks += float(energies[np.unique(slots[stands_out])].sum())
        self.in_fluxes |= bool((energy * stands_out).any()) and not is_data
        self.mass = max(self.mass, float(np.hypot(np.linalg.norm(masses), masses.sum())))
        if energies.sum() > self._worst:
            worst = np.argmax((slots == energies.argmax()) * (energy + np.abs(mass)))
            table, self._worst = bundle.element.through_points(place[[worst]])[0], energies.sum()
            values = bundle.sampled([*bundle.discretisation.form.axes, *STATE[: 1 - is_data]])
            self.place = {
                k: v.reshape(-1, len(table))[runs[worst]] @ table for k, v in values.items()
            }

    def add_mismatch(self, bundle: Bundle, found: Mismatch) -> None:
        """Count in a bundle's."""
        hidden, cells = self.directions[bundle.axis], bundle.transects.cells
        for total, each in (hidden.layers, found.energy), (hidden.certain, found.certain):
            np.add.at(total[:, ::2], cells, (each * bundle.measures[..., None]).sum(axis=0))
        np.maximum.at(hidden.gradient[:, ::2], cells, (found.may_hide * found.density**2).max(0))


def unseen(
    discretisation: Discretisation,
    p: Expansion,
    rough: bool,
    least: float,
    *,
    thorough: bool = True,
    blind: bool = True,
) -> Unseen:
    """By transects through p's cells.

    The data count as laws too, but their breaks only if they are `rough`: off the mesh's lines.
    Layers count from the `least` mismatch on, as a share of the flux. Unless `thorough`, a few
    lines must do. Unless the solve was `blind` to the flux's law, only its kinks may hide.
    """
    section, laws = discretisation.section, _laws(discretisation.form, rough)
    counts = [each.cells for each in (discretisation.x, *(section.lines or [section]))]
    found = Unseen([Hidden(count) for count in counts])
    sides, most_points = (
        list(dict.fromkeys([None, *laws])),
        _MOST_POINTS if thorough else _SOME_POINTS,
    )
    # Beside a pole or a dead level, p's extremes are its own errors.
    has_summits = thorough and not discretisation.form.laws.are_singular
    has_summits &= any(STATE[0] in law.steepness.reads for law in laws.get(None, ()))
    summits: dict[int, float | None] = {}
    for bundle in bundles(discretisation, p, sides, most_points):
        if bundle.side is None:
            spacing = bundle.lengths / (1 if bundle.axis else discretisation.x.length)
            found.directions[bundle.axis].spacing[bundle.transects.cells] = (
                spacing / bundle.shape[2]
            )
            if gaps := mismatch(bundle, least):
                found.add_mismatch(bundle, gaps)
            if has_summits:
                bundle.pass_through_summits(summits, p)
        for law in laws.get(bundle.side, ()):
            if swing := oscillation(bundle, law, blind or "x" in law.steepness.variables):
                found.add_oscillation(bundle, swing, is_data="x" in law.steepness.variables)
    return found


def _laws(form: WeakForm, rough: bool) -> dict[str | None, list[Law]]:
    """For the domain and each side, those that have steep parts in the state or the place."""

    def is_followed(node: Node) -> bool:
        has_lines = is_break(node) and node.variables <= {*form.axes}
        return not rough and (has_lines or not smooth_variables([node]))

    # What stands for a law beyond a pole or a dead level is the better guide between the points.
    found, true = defaultdict(list), form if form.laws.are_singular else form.written
    for side in (None, *form.sides):
        for watched, ignored in (STATE, lambda _: False), (form.axes, is_followed):
            taken, formulas = (_channels(each, side, watched is STATE) for each in (form, true))
            steepness = Steepness(list(formulas.values()), watched, ignored=ignored)
            read = {name for part in steepness.parts for name in part.variables}
            if channels := {i: each for i, each in formulas.items() if each.variables & read}:
                found[side].append(
                    Law(channels, {i: taken.get(i, ZERO) for i in channels}, steepness)
                )
    return found


def _channels(form: WeakForm, side: str | None, is_of_state: bool) -> dict[int, Node]:
    if side:
        return form.sides[side].residual.formulas if side in form.sides else {}
    return (form.operator if is_of_state else form.residual).formulas
