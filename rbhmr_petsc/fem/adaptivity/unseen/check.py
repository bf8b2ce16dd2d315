"""The check after a solve: errors that hide from the Gauss points, cell by cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....formulas.graph import Node
from ....formulas.steepness import Steepness
from ...forms.discretisation import Discretisation
from ...forms.weak_form import STATE, WeakForm
from ...spaces.expansion import Expansion
from .bundle import Bundle, bundles
from .mismatch import Mismatch, mismatch
from .oscillation import Oscillation, oscillation

# Points of a bundle. A level of p runs through the domain, but a layer may lie on one cell's face.
_FOR_LAWS, _FOR_LAYERS = 1 << 12, 1 << 17


class Hidden:
    """Squared H¹ errors on the cells of one direction: the oscillation of `laws`, and `layers`.

    Each array is (cells, 3), for what lies at a cell's start, inside it and at its end.
    `gradient` is the greatest H¹ density that any layer may lack there, whatever its energy.
    `reach` (cells,) is the square of the Gauss points' spacing, as a share of the direction.
    """

    def __init__(self, cells: int) -> None:
        self.laws, self.layers, self.gradient = np.zeros((3, cells, 3))
        self.reach = np.zeros(cells)


@dataclass(eq=False)
class Unseen:
    """What is hidden in each of the `directions`, and the `mass` that reactions and sides miss.

    `peaks` is the part of the laws' energy that lies where they stand out. `place` has the
    reference coordinates of the run that hides most, and p there.
    """

    directions: list[Hidden]
    mass: float = 0.0
    peaks: float = 0.0
    place: dict[str, float] | None = None
    _worst: float = 0.0

    @property
    def laws(self) -> float:
        """The squared H¹ error that is due to them."""
        return float(sum(each.laws.sum() for each in self.directions))

    def add_oscillation(self, bundle: Bundle, found: Oscillation) -> None:
        """Count in a bundle's."""
        runs, energy, mass, place, stands_out = found
        hidden, x, i = self.directions[bundle.axis], bundle.discretisation.x, bundle.channels[0]
        gap, measures = bundle.element.points[0], bundle.measures.ravel()[runs]
        slots = 3 * bundle.transects.cells[runs % bundle.shape[1]] + np.digitize(
            place, [gap, 1 - gap]
        )
        # A mass drives a flux through the whole length. Several may cancel by chance.
        mass = mass * ~bundle.is_held.ravel()[runs]
        length = x.length if i == 1 else 1.0
        effects = (
            length * (np.sqrt(bundle.metric[i, i] / x.length) / bundle.slopes[i, i]).ravel()[runs]
        )
        terms, sums = measures * [mass, mass * effects, energy], np.zeros((3, hidden.laws.size))
        for each, total in zip(np.where(np.isfinite(terms), terms, 0.0), sums, strict=True):
            total += np.bincount(slots, each, len(total))
        masses, roots, energies = sums
        energies += roots**2 * (1 + roots.sum() ** 2 / (roots @ roots or 1.0))
        hidden.laws += energies.reshape(-1, 3)
        self.peaks += float(energies[np.unique(slots[stands_out])].sum())
        self.mass = max(self.mass, float(np.hypot(np.linalg.norm(masses), masses.sum())))
        if energies.sum() > self._worst:
            worst = np.argmax((slots == energies.argmax()) * (energy + np.abs(mass)))
            table, self._worst = bundle.element.through_points(place[[worst]])[0], energies.sum()
            values = bundle.sampled((*bundle.discretisation.form.axes, STATE[0]))
            self.place = {
                k: v.reshape(-1, len(table))[runs[worst]] @ table for k, v in values.items()
            }

    def add_mismatch(self, bundle: Bundle, found: Mismatch) -> None:
        """Count in a bundle's."""
        density, energy, may_hide = found
        hidden, cells = self.directions[bundle.axis], bundle.transects.cells
        length = bundle.discretisation.x.length if bundle.axis == 0 else 1.0
        hidden.reach[cells] = (bundle.lengths / length / bundle.shape[2]) ** 2
        np.add.at(hidden.layers[:, ::2], cells, (energy * bundle.measures[..., None]).sum(axis=0))
        np.maximum.at(hidden.gradient[:, ::2], cells, (may_hide * density**2).max(axis=0))


def unseen(
    discretisation: Discretisation, p: Expansion, rough: bool, least: float | None = None
) -> Unseen:
    """By transects through p's cells.

    Data that are `rough`, with features which the mesh does not follow, count as laws. Layers are
    sought if the `least` mismatch is given that matters, as a share of the flux.
    """
    section, laws = discretisation.section, _laws(discretisation.form, rough)
    counts = [each.cells for each in (discretisation.x, *(section.lines or [section]))]
    found = Unseen([Hidden(count) for count in counts])
    sides = dict.fromkeys([None] * (least is not None) + list(laws))
    most_points = _FOR_LAWS if least is None else _FOR_LAYERS
    for bundle in bundles(discretisation, p, list(sides), most_points):
        if bundle.side in laws and (swing := oscillation(bundle, *laws[bundle.side])):
            found.add_oscillation(bundle, swing)
        if least is not None and bundle.side is None and (gaps := mismatch(bundle, least)):
            found.add_mismatch(bundle, gaps)
    return found


def _laws(form: WeakForm, rough: bool) -> dict[str | None, tuple[dict[int, Node], Steepness]]:
    """For the domain and each side, the channels that have steep parts."""
    sides, found = [(side, each.residual) for side, each in form.sides.items()], {}
    watched = (*STATE, *form.axes) if rough else STATE
    for side, family in [(None, form.residual if rough else form.operator), *sides]:
        steepness = Steepness(list(family.formulas.values()), watched)
        parts = {each for part in steepness.parts for each in part.variables}
        channels = {i: f for i, f in family.formulas.items() if f.variables & parts}
        if channels:
            found[side] = channels, steepness
    return found
