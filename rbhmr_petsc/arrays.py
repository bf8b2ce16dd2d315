"""The array type and the precision that the whole package shares."""

from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
EPSILON = float(np.finfo(float).eps)
ROUNDING = 1e-13  # relative: what a few hundred operations leave of a zero
