"""What a series tells its host that it expects."""

import numpy as np
import pytest

from stream_callout._hosting import HostedAnnotator
from tests.library.metrics import DAY, MINUTE, MONDAY

STEP = 10 * MINUTE
TIMES = MONDAY + STEP * np.arange(1500)
RNG = np.random.default_rng(0)
DAILY = RNG.normal(100 + 60 * np.sin(2 * np.pi * TIMES / DAY), 1)
TOTAL = RNG.poisson(400, len(TIMES)).cumsum()
RECORDS = [{"load": x, "total": y, "zone": "a"} for x, y in zip(DAILY, TOTAL.tolist(), strict=True)]


@pytest.mark.parametrize("count", [1190, 1225, 1260, 1499])
def test_it_expects_of_the_next_record_what_that_is_then_judged_by(count):
    model, told = HostedAnnotator(), []
    model.insert_many(RECORDS[:count], times=TIMES[:count])
    before, bands = model.to_bytes(), model.bands()
    assert model.to_bytes() == before
    assert HostedAnnotator.from_bytes(before).bands() == bands

    model.send_bands_to(told.append)
    model.insert(RECORDS[count], time=TIMES[count])

    [judged] = told
    assert list(bands) == ["load", "total"]
    for column, band in enumerate(bands.values()):
        used = judged.low[0, column], judged.high[0, column], judged.expected[0, column]
        assert band[1:] == pytest.approx(used)
    assert bands["load"].value == DAILY[count - 1]
    assert bands["load"].expected == pytest.approx(
        100 + 60 * np.sin(2 * np.pi * count / 144), abs=3
    )
    assert bands["total"].value == pytest.approx(TOTAL[count - 1] - TOTAL[count - 2])
    assert 250 < bands["total"].low < 400 < bands["total"].high < 550


@pytest.mark.parametrize(("count", "is_timed"), [(0, True), (3, True), (500, False)])
def test_what_is_no_series_expects_nothing(count, is_timed):
    model = HostedAnnotator()
    model.insert_many(RECORDS[:count], times=TIMES[:count] if is_timed else None)
    assert model.bands() == {}
