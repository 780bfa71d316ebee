"""What the kernels are told of Python's arrays."""

import numpy as np
import pytest

from stream_callout._jit.arena import address_of
from stream_callout._jit.bundle import Bundle, Flags, FloatTable, Singles, sized
from stream_callout._jit.compiling import Entry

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


class Sample(Bundle):
    count: int = 7
    share: float
    flags: Flags = sized("rows", fill=-1)
    weights: Singles = sized("rows")
    values: FloatTable = sized("rows", "columns", fill=np.nan)
    pairs: FloatTable = sized("pairs", 2)


@Entry
def fill_last_row(sample: Sample):
    sample.flags[-1], sample.weights[-1], sample.values[-1, -1] = 1, sample.share, sample.count


def test_kernels_and_python_see_the_same_memory():
    sample = Sample(share=0.5).resize(rows=3, columns=2)
    fill_last_row.run(sample)
    assert (sample.flags.tolist(), sample.weights.tolist()) == ([-1, -1, 1], [0, 0, 0.5])
    np.testing.assert_equal(sample.values, [[np.nan] * 2, [np.nan] * 2, [np.nan, 7]])
    assert address_of(sample.weights) % 64 == 0


@pytest.mark.parametrize("seed", range(20))
def test_resizing_keeps_the_rows_that_still_fit_and_leaves_the_other_arrays(seed):
    rng, sample = np.random.default_rng(seed), Sample().resize(pairs=4)
    sample.pairs[:] = 3
    for _ in range(30):
        rows, columns = rng.integers(0, 9), rng.integers(1, 3)
        if rng.random() < 0.3:
            sample.values = rng.random((rng.integers(0, 9), columns))
        flags, values = sample.flags, sample.values
        flags[:], values[:] = rng.integers(99, size=flags.shape), rng.random(values.shape)
        expected = np.full((rows, columns), np.nan)
        if values.shape[1] == columns:
            expected[: len(values)] = values[:rows]

        sample.resize(rows=rows, columns=columns)

        np.testing.assert_equal(sample.values, expected)
        assert sample.flags.tolist() == [*flags.tolist(), *[-1] * rows][:rows]
    assert sample.pairs.tolist() == [[3, 3]] * 4


def test_a_misspelt_field_is_an_error():
    with pytest.raises(AttributeError, match="cuont"):
        Sample(cuont=1)
