"""The measures of accuracy and effort that the solvers share."""

import numpy as np

EPSILON = float(np.finfo(float).eps)
HALF_THE_DIGITS = float(np.sqrt(EPSILON))  # relative: what is smaller may be rounding alone
ROUNDINGS = 100  # rounding errors that pile up in a solve and a compression
ROUGH = 1e-4  # a relative error below that of a mesh, and so good enough for a start
PROMPT_STEPS = 15  # Newton's method needs no more from a good start
