"""Redraw the studies of Smetana and Ohlberger's section 4, and print their tables.

.venv/bin/python scripts/paper_studies.py [STUDY ...] [--short] [--out DIR]
"""

import argparse
from pathlib import Path

from studies import accuracy, estimator, timing, training
from studies.page import Page
from studies.setting import FULL, SHORT
from threadpoolctl import threadpool_limits

STUDIES = {
    "convergence": accuracy.convergence,
    "landscape": accuracy.landscape,
    "decay": accuracy.decay,
    "epm-bounds": accuracy.epm_bounds,
    "sampling": training.sampling,
    "training-sets": training.training_sets,
    "qp-indicator": training.qp_indicator,
    "estimator": estimator.effectivity,
    "inf-sup": estimator.inf_sup,
    "run-time": timing.run_time,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)} (default: all)")
    parser.add_argument("--short", action="store_true", help="small meshes and one seed")
    parser.add_argument("--out", type=Path, help="folder for the figures")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.studies if name not in STUDIES]:
        parser.error(f"there is no study {unknown[0]!r}; choose from {', '.join(STUDIES)}")
    manual = Path(__file__).resolve().parents[1] / "docs" / "figures"
    folder = arguments.out or (Path("results/paper") if arguments.short else manual)
    folder.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1):
        for name in arguments.studies or STUDIES:
            with Page(folder / f"paper-{name}.png") as page:
                STUDIES[name](page, SHORT if arguments.short else FULL)


if __name__ == "__main__":
    main()
