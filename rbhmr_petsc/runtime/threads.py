"""One BLAS thread a rank, unless the user has told that library otherwise."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from threadpoolctl import ThreadpoolController

# Every library also reads OMP_NUM_THREADS.
_OWN_VARIABLES = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS",),
    "blis": ("BLIS_NUM_THREADS",),
}


def single_threaded() -> Any:
    """A context that limits the BLAS libraries loaded so far."""
    controller = ThreadpoolController().select(user_api="blas")
    unset = [each["filepath"] for each in controller.info() if not has_thread_count(each)]
    return controller.select(filepath=unset).limit(limits=1)


def has_thread_count(library: Mapping[str, Any]) -> bool:
    """Whether the environment sets the threads of a library, as threadpoolctl describes it."""
    own = _OWN_VARIABLES.get(library["internal_api"], ())
    if library["internal_api"] == "openblas" and library.get("threading_layer") == "openmp":
        own = ()  # that build leaves the count to OpenMP
    counts = (os.environ.get(name, "").split(",")[0].strip() for name in (*own, "OMP_NUM_THREADS"))
    return any(count.isdecimal() and int(count) > 0 for count in counts)
