"""What keeps bad input from taking unbounded time or memory, and how closely input is checked."""

import math

from ..formulas.curves import ROUNDING

MAX_ENTRIES = 1000  # of any list: names, outputs, a side's parts, operations in a chain
MAX_NESTING = 100  # of brackets or lists
MAX_LENGTH = 30_000  # characters in one expression, and tokens in all of them together
MAX_WRITTEN_OUT = 10**7  # tokens of one expression, with every definition put in
MAX_OPERATIONS = 10_000  # distinct ones in one formula

SAMPLES = (8193, 129, 41)  # each way on a line, a face and a volume
NEAR = 1e-9  # of a size: a point so near an edge is on it, however it was computed
STRETCH = 0.01  # of a side: what holds on less of it belongs to its end, such as a tip
ROOT_OF_ROUNDING = math.sqrt(ROUNDING)  # what a square-root cusp makes of a rounding error
