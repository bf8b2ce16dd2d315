"""The norm, the Jacobian and the residual as dense arrays, straight from their definitions."""

import numpy as np
from scipy import linalg

from rbhmr_petsc.fem.forms.discretisation import Discretisation
from rbhmr_petsc.fem.forms.region import directions, grid
from rbhmr_petsc.fem.forms.weak_form import WeakForm

GRADED = [0, 1e-7, 1e-5, 1e-3, 0.1, 0.5, 0.9, 1]


def discretised(problem, mesh, degree=1, **nodes):
    return Discretisation.on_mesh(WeakForm(problem._equation), mesh, degree, nodes)


def random_state(space, modes=2, seed=0, size=0.2):
    """A few random waves in each direction, with the Dirichlet data."""
    random = np.random.default_rng(seed)
    factors = []
    for each in (space.x, space.section):
        phases = np.transpose(each.node_fractions) @ random.normal(0, 3, (each.dimension, modes))
        factors.append(np.cos(phases + random.normal(size=modes)))
    return space.interpolate_and_lift(
        type(space.lifting)(size * factors[0], factors[1], (space.x, space.section))
    )


class Dense:
    """Vectors run over the free nodes, with the index along x slowest."""

    def __init__(self, space):
        self.space = space
        self.free = np.add.outer(
            np.arange(space.x.size)[space.x.free] * space.section.size,
            np.arange(space.section.size)[space.section.free],
        ).ravel()
        weights, bases = self.points(space.domain)
        self.gram = sum(
            weight * (basis[:, self.free].T * weights) @ basis[:, self.free]
            for weight, basis in zip(space.norm.weights, bases, strict=True)
        )
        scale = self.gram.diagonal() ** -0.5
        self.root = scale[:, None] * linalg.inv(linalg.cholesky(scale * self.gram * scale[:, None]))

    def points(self, region):
        """The weights, and for each component of the state its matrix (points, nodes)."""
        sets = (region.along, self.space.x), (region.across, self.space.section)
        bases = [
            np.kron(
                *(
                    points.at_points(np.eye(whole.size), order)
                    for (points, whole), order in zip(sets, directions(i), strict=True)
                )
            )
            for i in range(region.channels)
        ]
        return np.outer(region.along.weights, region.across.weights).ravel(), bases

    def linearised(self, p, change=0.0):
        """F and F′ at p + `change`, in a basis that is orthonormal in the norm."""
        nodal, residual, jacobian = (p.x @ p.y.T).ravel(), 0.0, 0.0
        nodal[self.free] += self.root @ change if np.ndim(change) else 0.0
        for region in self.space.regions:
            weights, bases = self.points(region)
            state = [(each @ nodal).reshape(len(region.along.weights), -1) for each in bases]
            place, tests = grid(region.along, region.across), [b[:, self.free] for b in bases]
            for i, values in region.residual(place, state).items():
                residual = residual + tests[i].T @ (weights * values.ravel())
            for (i, j), values in region.jacobian(place, state).items():
                jacobian = jacobian + (tests[i].T * (weights * values.ravel())) @ tests[j]
        return self.root.T @ residual, self.root.T @ jacobian @ self.root

    def inf_sup(self, p):
        return linalg.svdvals(self.linearised(p)[1])[-1]

    def peaks(self, region, channel=0):
        """Rows whose lengths are the most that the state can be at each point, for ‖v‖ = 1."""
        return self.points(region)[1][channel][:, self.free] @ self.root
