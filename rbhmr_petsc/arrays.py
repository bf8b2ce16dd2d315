"""The array type and the precision that the whole package shares."""

from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
EPSILON = float(np.finfo(float).eps)
