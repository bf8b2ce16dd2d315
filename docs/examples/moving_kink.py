"""Compress |y − μ| and recover it from a few local averages. No PDE is involved."""

import numpy as np

import rbhmr_petsc as rb

y = (np.arange(1000) + 0.5) / 1000
grid = {"points": y, "weights": np.full(1000, 1e-3)}
random = np.random.default_rng(0)
snapshots, fresh = (np.abs(y[:, None] - random.uniform(0.2, 0.8, 300)) for _ in range(2))

modes, singular_values = rb.pod(snapshots, modes=10, weights=grid["weights"])
approximations = {
    "POD": modes @ (modes.T * grid["weights"]) @ fresh,
    "GEIM": rb.geim(snapshots, modes=10, dictionary="averages", **grid)(fresh),
    "adaptive EPM": rb.adaptive_epm(
        snapshots, modes=10, integration_tol=1e-8, dictionary="averages", **grid
    )(fresh),
}
errors = {
    name: np.linalg.norm(each - fresh) / np.linalg.norm(fresh)
    for name, each in approximations.items()
}
for name, error in errors.items():
    print(f"{name:>12}: relative error {error:.2e} on fresh samples")
