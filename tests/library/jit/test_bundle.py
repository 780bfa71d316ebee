"""What the kernels are told of Python's arrays."""

import numpy as np
import pytest

from stream_callout._jit.blocks import address_of

ARRAYS = {
    "its own": np.zeros((3, 5)),
    "a view": np.zeros(9, np.float32)[3:],
    "read-only": np.frombuffer(bytes(16)),
    "a subclass": np.zeros(2, [("a", int)]).view(np.recarray),
    "empty": np.zeros((0, 2)),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_an_address_is_the_one_that_numpy_gives(kind):
    assert address_of(ARRAYS[kind]) == ARRAYS[kind].ctypes.data
