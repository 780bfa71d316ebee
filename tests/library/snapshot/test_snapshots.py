import copy
import pickle
from datetime import UTC, date, datetime
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

import numpy as np
import pytest

from stream_callout import SnapshotError
from stream_callout._hosting import HostedAnnotator
from stream_callout._snapshot import VERSION
from tests.library.metrics import alerts_in, assert_told, during, feed
from tests.library.streams import eventful, hamming, noise, requests, resealed, story, verdicts
from tests.library.write_fixtures import FOLDER, shop

every_format = pytest.mark.parametrize("version", range(1, VERSION + 1))


@pytest.fixture(scope="module")
def snapshot():
    annotator = HostedAnnotator(200)
    annotator.insert_many(eventful(470))
    return annotator.to_bytes()


def test_a_snapshot_is_exact_at_every_step_of_a_refinement():
    X, annotator, refining = np.tile(eventful(420), 12), HostedAnnotator(160), 0
    whole = HostedAnnotator(160)
    expected, events = whole.insert_many(X).events, ()
    for x in X:
        annotator = HostedAnnotator.from_bytes(annotator.to_bytes())
        refining += annotator._stream.upkeep.refinement is not None
        events += annotator.insert(x).events
    assert refining > 10
    assert events == expected
    assert annotator.to_bytes() == whole.to_bytes()


def test_ids_keep_their_types():
    ids = [2**80, -1.5, b"\xff", "é\ud800", ("a", (1, None)), frozenset({3}), UUID(int=5)]
    ids += [Decimal("1.10"), date(2024, 2, 29), datetime(2024, 1, 1, tzinfo=UTC)]
    annotator = HostedAnnotator()
    annotator.insert_many(noise(len(ids)), ids)
    restored = HostedAnnotator.from_bytes(annotator.to_bytes()).rankings().ids
    assert [(type(id_), id_) for id_ in restored] == [(type(id_), id_) for id_ in ids]


def test_other_objects_need_pickle():
    annotator = HostedAnnotator()
    annotator.insert([1.0], id=Fraction(1, 3))
    with pytest.raises(SnapshotError, match="cannot hold a Fraction"):
        annotator.to_bytes()
    assert Fraction(1, 3) in pickle.loads(pickle.dumps(annotator))


def test_a_distance_function_is_passed_again():
    annotator = HostedAnnotator(metric=hamming)
    annotator.insert_many(requests(150) + [np.array(list(line)) for line in requests(9, seed=1)])
    with pytest.raises(SnapshotError, match="pass it as `metric`"):
        HostedAnnotator.from_bytes(annotator.to_bytes())
    copies = HostedAnnotator.from_bytes(annotator.to_bytes(), hamming), copy.deepcopy(annotator)
    expected = annotator.insert("something else entirely")
    assert expected.type == "global"
    assert [other.insert("something else entirely") for other in copies] == [expected] * 2


def test_a_cut_off_snapshot_is_refused(snapshot):
    for length in (0, 5, 17, 18, len(snapshot) // 2, len(snapshot) - 1):
        with pytest.raises(SnapshotError, match="cut off"):
            HostedAnnotator.from_bytes(snapshot[:length])


def test_an_altered_snapshot_is_refused(snapshot):
    for position in [*range(24), *range(24, len(snapshot), 499)]:
        altered = bytearray(snapshot)
        altered[position] ^= 4
        with pytest.raises(SnapshotError):
            HostedAnnotator.from_bytes(altered)
    with pytest.raises(SnapshotError, match="altered"):
        HostedAnnotator.from_bytes(snapshot + b"\n")


def test_a_newer_snapshot_says_to_upgrade(snapshot):
    with pytest.raises(SnapshotError, match="newer release"):
        HostedAnnotator.from_bytes(resealed(snapshot, VERSION + 1))


def test_a_pickle_is_not_opened():
    with pytest.raises(SnapshotError, match="not a stream-callout snapshot"):
        HostedAnnotator.from_bytes(pickle.dumps(HostedAnnotator()))


@pytest.mark.parametrize(
    "edit",
    [
        lambda body: body["tree"].update(root=10**6),
        lambda body: body["tree"].update(free_node=10**6),
        lambda body: body["tree"].update(slots=10**15),
        lambda body: body["tree"].update(parent=body["tree"]["count"]),
        lambda body: body["space"].update(source=body["tree"]["used"]),
        lambda body: body["detector"].update(seq=3),
        lambda body: body["detector"].pop("values"),
        lambda body: body["thresholds"].update(spread=body["tree"]["used"]),
        lambda body: body["settings"].update(window=-1),
        lambda body: body.update(users_own=["eval", "1"]),
    ],
)
def test_a_good_checksum_does_not_excuse_a_bad_structure(snapshot, edit):
    assert HostedAnnotator.from_bytes(resealed(snapshot)).seq == 470
    with pytest.raises(SnapshotError, match="malformed"):
        HostedAnnotator.from_bytes(resealed(snapshot, edit=edit))


def test_empty_rows_are_refused_before_memory_is_taken_for_them(snapshot):
    def claim_rows(body):
        body["fences"]["relations"] = [[2**50, 0], b""]

    with pytest.raises(SnapshotError, match="relations are described"):
        HostedAnnotator.from_bytes(resealed(snapshot, edit=claim_rows))


@every_format
def test_a_stored_snapshot_of_vectors_opens_whole(version):
    annotator = HostedAnnotator.from_bytes((FOLDER / f"vectors-{version}.snapshot").read_bytes())
    assert (annotator.seq, len(annotator), annotator.window) == (270, 128, 128)
    assert list(annotator.rankings().ids) == list(map(str, range(142, 270)))
    (joined,) = annotator.insert({"items": -40, "amount": -40}).events
    assert (joined.type, joined.cluster, joined.cluster_size) == ("collective", 250, 4)
    assert story(annotator.delete("140"), "140") == [("cleared", "global")]
    later = annotator.insert_many(noise(300, 2, seed=1)).events
    assert sum(event.action == "raised" for event in later) < 5


def test_a_young_model_of_format_1_opens_and_ends_its_warm_up():
    annotator = HostedAnnotator.from_bytes((FOLDER / "young-1.snapshot").read_bytes())
    assert (annotator.seq, len(annotator)) == (5, 5)
    X = noise(300, seed=1)
    X[200] = 40
    assert verdicts(annotator.insert_many(X).events)[205] == "global"


@every_format
def test_a_stored_snapshot_of_strings_opens_whole(version):
    annotator = HostedAnnotator.from_bytes((FOLDER / f"strings-{version}.snapshot").read_bytes())
    assert (annotator.seq, len(annotator)) == (100, 64)
    assert annotator.peek(requests(100)[-1]).type is None
    assert annotator.peek("something else entirely").type == "global"


@pytest.mark.parametrize("version", range(2, VERSION + 1))
def test_a_stored_series_keeps_its_cycles(version):
    """Its window holds half a day, so the weekend, the job and the counter's day come from them."""
    annotator = HostedAnnotator.from_bytes((FOLDER / f"series-{version}.snapshot").read_bytes())
    assert (annotator.seq, len(annotator), annotator.step) == (3600, 64, 600)
    times, rows = shop(32)
    outage, no_job, stall = (
        during(times, 25, 15, 1),
        during(times, 28, 2, 1),
        during(times, 29, 10, 1),
    )
    rows[outage, 0], rows[no_job, 1] = 160, 40
    rows[stall[0] :, 2] -= 600 * np.minimum(np.arange(len(times) - stall[0]) + 1, len(stall))
    assert_told(alerts_in(feed(annotator, rows, times)), outage, no_job, stall)


@pytest.mark.parametrize("version", range(2, VERSION + 1))
def test_a_stored_snapshot_of_a_table_knows_its_categories(version):
    annotator = HostedAnnotator.from_bytes((FOLDER / f"table-{version}.snapshot").read_bytes())
    assert (annotator.seq, len(annotator)) == (1500, 256)
    countries = ("Chile", "PERU ", "Fiji", "Andorra")
    types = [annotator.peek({"amount": 0, "country": country}).type for country in countries]
    # Format 2 kept no memory of values beyond its window.
    assert types == [None, None, "global", "global" if version == 2 else None]


@every_format
def test_a_stored_pickle_opens_whole(version):
    model, events = pickle.loads((FOLDER / f"callout-{version}.pickle").read_bytes()), []
    model.on_event = events.append
    model.learn_one({"amount": -40, "items": -40})
    assert [(e.seq, e.type, e.cluster_size) for e in events] == [(270, "collective", 4)]
    assert model.clone().window == 128
