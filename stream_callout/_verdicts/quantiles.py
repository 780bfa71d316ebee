"""Quantiles for kernels, which cannot allocate. Counting vectorises, and sorting does not."""

import numpy as np

from .._jit.bundle import Singles
from .._jit.lanes import LANES, filled, read, sum_of_lanes, where_at_most, write
from .._jit.linking import kernel
from .._jit.lowering import bits, from_bits

_PRECISION = 1 << 10  # in units of a float's last bit: about one in ten thousand


@kernel
def quantile(values: Singles, count: int, share: float) -> float:
    """Of the first `count`, none negative. `values` has a vector's room to spare after them."""
    write(values, count, np.nan)
    wanted = int(share * (count - 1)) + 1
    low, high = -1, bits(np.float32(np.inf))
    while high - low > (_PRECISION if low >= 0 else 1):
        middle, inside = (low + high) >> 1, filled(0)
        limit = from_bits(np.int32(middle))
        for start in range(0, count, LANES):
            inside = inside + where_at_most(read(values, start), limit, 1, 0)
        low, high = (low, middle) if sum_of_lanes(inside) >= wanted else (middle, high)
    return np.float64(from_bits(np.int32(high)))
