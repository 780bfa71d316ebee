"""The command as a real process: on a live pipe, on a terminal and under signals."""

import json
import random
import re
import select
import signal
import subprocess
import sys
import zlib
from subprocess import PIPE

import pytest

from tests.services.terminal import on_a_terminal

COMMAND = [sys.executable, "-c", "from stream_callout.connectors._cli import main; main()"]
PATIENCE = 120  # Seconds. The first run compiles.
VALUES = [*(random.Random(i).random() for i in range(128)), 1000]


def gzip_without_its_end(data):
    packer = zlib.compressobj(wbits=31)
    return packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH)


CSV = "".join(f"{value}\n" for value in ["v", *VALUES]).encode()
STREAMS = {
    "csv": CSV,
    "gzip": gzip_without_its_end(CSV),
    "json lines": "".join(f'{{"v": {value}}}\n' for value in VALUES).encode(),
    "json array": ("[" + "".join(f'{{"v": {value}}},\n' for value in VALUES)).encode(),
}


@pytest.mark.parametrize("name", STREAMS)
def test_an_event_does_not_wait_for_the_end_of_a_pipe(tmp_path, name):
    rows = tmp_path / "rows.csv"
    arguments = [*COMMAND, "annotate", "-", "--output", rows]
    with subprocess.Popen(arguments, stdin=PIPE, stdout=PIPE, bufsize=0) as process:
        process.stdin.write(STREAMS[name])
        seq = None
        while seq != 128:
            assert select.select([process.stdout], [], [], PATIENCE)[0]
            seq = json.loads(process.stdout.readline())["seq"]
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 128 + signal.SIGINT
    assert rows.read_text().splitlines()[-1].startswith("1000,global,")


def test_a_terminal_gets_words_and_none_of_the_input_s_escapes(tmp_path):
    path = tmp_path / "data.jsonl"
    id_ = "[bold]\x1b]0;title\x07"
    records = ({"id": f"{id_}{row}", "v": value} for row, value in enumerate(VALUES))
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    shown, _ = on_a_terminal([*COMMAND, "annotate", path])
    text = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", shown.decode())
    assert re.search(r"raised +global +line 129 +id \[bold\]\\x1b\]0;title", text)
    assert "v is 1,000, " in text
    assert "in 129 records" in text
    assert "\x1b" not in text


def test_help_imports_nothing_heavy():
    script = "import sys, stream_callout.connectors._cli; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "numba", "rich", "river", "confluent_kafka"}.intersection(modules)
