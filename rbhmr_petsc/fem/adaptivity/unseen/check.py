"""The check after a solve: errors that hide from the Gauss points, cell by cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....arrays import Array
from ....formulas.graph import Node
from ....formulas.steepness import Steepness
from ...forms.discretisation import Discretisation
from ...forms.weak_form import STATE, WeakForm
from ...spaces.expansion import Expansion
from .bundle import Bundle, bundles
from .mismatch import mismatch
from .oscillation import oscillation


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

    `place` has the reference coordinates of the run on which the laws hide most, and p there.
    """

    directions: list[Hidden]
    mass: float = 0.0
    place: dict[str, float] | None = None
    _worst: float = 0.0

    @property
    def laws(self) -> float:
        """The squared H¹ error that is due to them."""
        return float(sum(each.laws.sum() for each in self.directions))

    def add_oscillation(self, bundle: Bundle, energy: Array, mass: Array, place: Array) -> None:
        """Count in a bundle's `Oscillation`."""
        hidden, x = self.directions[bundle.axis], bundle.discretisation.x
        gap, i = bundle.element.points[0], bundle.channels[0]
        zones = np.digitize(place, [gap, 1 - gap])
        slots, size = 3 * bundle.transects.cells + zones, hidden.laws.size
        # A mass drives a flux through the whole length. Several may cancel by chance.
        masses = mass * bundle.measures
        length = x.length if i == 1 else 1.0
        roots = masses * length * np.sqrt(bundle.metric[i, i] / x.length) / bundle.slopes[i, i]
        found, sums = np.array([masses, roots, energy * bundle.measures]), np.zeros((3, size))
        for each, total in zip(np.where(np.isfinite(found), found, 0.0), sums, strict=True):
            total += np.bincount(slots.ravel(), each.ravel(), size)
        masses, roots, energies = sums
        energies += roots**2 * (1 + roots.sum() ** 2 / (roots @ roots or 1.0))
        hidden.laws += energies.reshape(-1, 3)
        self.mass = max(self.mass, float(np.hypot(np.linalg.norm(masses), masses.sum())))
        if energies.sum() > self._worst:
            run = np.argmax((slots == energies.argmax()) * (energy + np.abs(mass)))
            table, self._worst = bundle.element.through_points(place.flat[run]), energies.sum()
            names, n = (*bundle.discretisation.form.axes, STATE[0]), bundle.shape[2]
            self.place = {k: (bundle.values[k].reshape(-1, n)[run] @ table.T).item() for k in names}

    def add_mismatch(self, bundle: Bundle, density: Array, energy: Array, may_hide: Array) -> None:
        """Count in a bundle's `Mismatch`."""
        hidden, cells = self.directions[bundle.axis], bundle.transects.cells
        length = bundle.discretisation.x.length if bundle.axis == 0 else 1.0
        hidden.reach[cells] = (bundle.lengths / length / bundle.shape[2]) ** 2
        np.add.at(hidden.layers[:, ::2], cells, (energy * bundle.measures[..., None]).sum(axis=0))
        np.maximum.at(hidden.gradient[:, ::2], cells, (may_hide * density**2).max(axis=0))


def unseen(discretisation: Discretisation, p: Expansion, layers: bool = True) -> Unseen:
    """By transects through p's cells. Without `layers`, only the laws are looked at."""
    section, laws = discretisation.section, _laws(discretisation.form)
    counts = [each.cells for each in (discretisation.x, *(section.lines or [section]))]
    found = Unseen([Hidden(count) for count in counts])
    sides = list(dict.fromkeys([None] * layers + list(laws)))
    for bundle in bundles(discretisation, p, sides):
        if bundle.side in laws:
            found.add_oscillation(bundle, *oscillation(bundle, *laws[bundle.side]))
        if layers and bundle.side is None:
            found.add_mismatch(bundle, *mismatch(bundle))
    return found


def _laws(form: WeakForm) -> dict[str | None, tuple[dict[int, Node], Steepness]]:
    """For the domain and each side, the channels that have steep parts in the state."""
    sides, found = [(side, each.residual) for side, each in form.sides.items()], {}
    for side, family in [(None, form.operator), *sides]:
        channels = {i: f for i, f in family.formulas.items() if Steepness([f], STATE).parts}
        if channels:
            found[side] = channels, Steepness(list(channels.values()), STATE)
    return found
