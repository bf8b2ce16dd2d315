"""One thread a rank, unless the user has told the BLAS library otherwise."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

# Every library also reads OMP_NUM_THREADS.
_OWN_VARIABLES = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS",),
    "blis": ("BLIS_NUM_THREADS",),
}


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limits the libraries loaded so far."""
    controller = ThreadpoolController()
    blas = controller.select(user_api="blas")
    unset = [each["filepath"] for each in blas.info() if not has_thread_count(each)]
    with blas.select(filepath=unset).limit(limits=1), ExitStack() as stack:
        # CHOLMOD asks OpenMP for four threads, whatever the limit. This denies it any.
        if all(each["num_threads"] == 1 for each in blas.info()):
            for each in controller.select(user_api="openmp").info():
                runtime = ctypes.CDLL(each["filepath"])
                if hasattr(runtime, "omp_set_max_active_levels"):
                    stack.callback(
                        runtime.omp_set_max_active_levels, runtime.omp_get_max_active_levels()
                    )
                    runtime.omp_set_max_active_levels(0)
        yield


def has_thread_count(library: Mapping[str, Any]) -> bool:
    """Whether the environment sets the threads of a library, as threadpoolctl describes it."""
    own = _OWN_VARIABLES.get(library["internal_api"], ())
    if library["internal_api"] == "openblas" and library.get("threading_layer") == "openmp":
        own = ()  # that build leaves the count to OpenMP
    counts = (os.environ.get(name, "").split(",")[0].strip() for name in (*own, "OMP_NUM_THREADS"))
    return any(count.isdecimal() and int(count) > 0 for count in counts)
