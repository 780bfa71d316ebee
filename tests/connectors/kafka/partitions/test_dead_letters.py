"""A record that cannot be used is set aside unchanged, and the stream goes on."""

import random

from confluent_kafka import Message
from stream_callout.connectors._kafka.client.messages import dead_letter
from stream_callout.connectors._records.models.events import KafkaSource

from tests.connectors.kafka.harness import FAR_AWAY, records, take

NOISE = random.Random(0).randbytes(1_500_000)
UNUSABLE = {
    b'{"x": 1, "y": ': "not JSON",
    b"\xff\xfe\x80 wrong bytes": "not JSON",
    b"\x00\x00\x00\x00\x07\x02\x04": "--schema-registry",
    b"": "empty",
    b'{"note": "calm"}': "no numbers",
    b'{"x": Infinity, "y": 1}': "infinite",
    b'{"x": 1, "y": 1, "pad": "%s"}' % NOISE.hex().encode(): "larger than the limit",
    NOISE: "not JSON",  # A message of this size may hold several records, so it is read.
    b'{"a":' * 50 + b"1" + b"}" * 50: "nested deeper",
    b"[" * 100_000: "nested deeper",
}


def test_unusable_records_are_set_aside_and_leave_no_trace(stream):
    stream.create(max_message_bytes=4 << 20)
    source = records()
    stream.produce(take(source, 300))
    stream.produce(UNUSABLE, keys=[b"\xffkey"] * len(UNUSABLE), headers=[("trace", b"\x01")])
    stream.produce([*take(source, 10), FAR_AWAY])

    log = stream.run()

    letters = stream.read(stream.dead_letters)
    assert [letter.value() for letter in letters] == list(UNUSABLE)
    for offset, letter in enumerate(letters, 300):
        headers = dict(letter.headers())
        assert letter.key() == b"\xffkey"
        assert headers["trace"] == b"\x01"
        assert UNUSABLE[letter.value()] in headers["callout_reason"].decode()
        origin = [headers[f"callout_{part}"].decode() for part in ("topic", "partition", "offset")]
        assert origin == [stream.input, "0", str(offset)]
    last = stream.events()[-1]
    assert (last["seq"], last["source"]["offset"]) == (310, 310 + len(UNUSABLE))
    assert f"{len(UNUSABLE)} dead letters" in log


def test_a_key_too_long_to_name_a_model_is_set_aside(stream):
    stream.create()
    stream.produce([FAR_AWAY] * 4, keys=[b"\xff" * 900_000, *[b"fine"] * 3])

    log = stream.run("--model-per", "key")

    (letter,) = stream.read(stream.dead_letters)
    assert b"the key is longer" in dict(letter.headers())["callout_reason"]
    assert "stopped after 3 records" in log


def test_a_dead_letter_that_does_not_fit_says_where_its_record_is(stream):
    stream.create()
    stream.create(topic=stream.dead_letters, max_message_bytes=2000)
    stream.produce([NOISE[:5000], b"{", *take(records(), 3)])

    assert "stopped after 3 records" in stream.run()

    cut, whole = stream.read(stream.dead_letters)
    assert (cut.value(), whole.value()) == (b"", b"{")
    assert int(dict(cut.headers())["callout_cut"]) > 5000
    assert dict(cut.headers())["callout_offset"] == b"0"


def test_a_warning_says_when_most_records_are_rejected_and_why(stream):
    stream.create()
    stream.produce([*take(records(), 300), *[b"{"] * 50])
    assert "most records" not in stream.run()
    stream.produce([b'{"x": Infinity, "y": 1}', FAR_AWAY, b'{"x": Infinity, "y": 1}'] * 500)

    (warning,) = [line for line in stream.run().splitlines() if "WARNING" in line]

    assert "most records are being rejected" in warning
    assert "infinite" in warning


def test_headers_that_the_client_cannot_read_do_not_stop_a_dead_letter():
    class NameNotInUtf8(Message):
        """Python's producer cannot write such a header. This is how its consumer takes one."""

        def headers(self):
            raise SystemError("returned a result with an exception set")

    letter = dead_letter(
        "dead-letters", NameNotInUtf8(value=b"{"), KafkaSource("t", 0, 0), "not JSON"
    )

    assert (letter.value, letter.headers[0]) == (b"{", ("callout_reason", b"not JSON"))
