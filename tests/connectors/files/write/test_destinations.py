"""A write that fails says where, and costs no file that was there before."""

import gzip
import os
import resource
import stat
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.connectors.exports import ROWS, minute, readings, write_table

COMMAND = [sys.executable, "-c", "from stream_callout.connectors._cli import main; main()"]
EARLIER = "the result of an earlier run\n"
FILES = {"--output": "rows.csv", "--report": "page.html", "--incidents": "incidents.jsonl"}


@pytest.fixture(autouse=True)
def _earlier_run(cli):
    write_table("time,v", zip(map(minute, range(ROWS)), readings(50, is_odd=True), strict=True))
    cli("annotate data.csv")  # The kernels are compiled before any limit is set.
    for name in FILES.values():
        Path(name).write_text(EARLIER)


def run(arguments, most_bytes=resource.RLIM_INFINITY, stdout=subprocess.DEVNULL):
    """No file can grow past `most_bytes`, as on a full disk."""
    return subprocess.run(
        [*COMMAND, *arguments.split()],
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes)),
    )


@pytest.mark.parametrize("flag", FILES)
def test_a_full_disk_names_the_file_and_keeps_a_finished_one(flag):
    before = set(Path().iterdir())
    result = run(f"annotate data.csv {flag} {FILES[flag]}", most_bytes=100)
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1] == f"Error: cannot write {FILES[flag]}: File too large"
    assert set(Path().iterdir()) == before
    assert flag == "--incidents" or Path(FILES[flag]).read_text() == EARLIER


@pytest.mark.parametrize(
    "flags", ["--features w", "--max-age 5m --exclude time", "--metric angular --time-format %Y"]
)
def test_a_run_that_does_not_begin_well_changes_no_file(cli, flags):
    result = cli(f"annotate data.csv {flags} {' '.join(map(' '.join, FILES.items()))}")
    assert result.exit_code == 1
    assert {Path(name).read_text() for name in FILES.values()} == {EARLIER}


def test_a_run_without_incidents_leaves_none_of_the_earlier_ones(cli):
    write_table("v", zip(readings(50)))
    cli("annotate data.csv --incidents incidents.jsonl")
    assert Path("incidents.jsonl").read_text() == ""


def test_a_file_keeps_its_rights_and_a_link_its_target(cli):
    Path("rows.csv").chmod(0o600)
    Path("latest.csv").symlink_to("rows.csv")
    cli("annotate data.csv --output latest.csv")
    assert Path("latest.csv").is_symlink()
    assert len(pd.read_csv("rows.csv")) == ROWS
    assert stat.S_IMODE(Path("rows.csv").stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output new.csv --incidents ./new.csv", "--incidents would overwrite --output"),
        ("--output rows.csv --report link.html", "--report would overwrite --output"),
        ("--incidents data.csv", "--incidents would overwrite the input"),
    ],
)
def test_two_files_with_one_path_are_refused(cli, flags, message):
    Path("link.html").symlink_to("rows.csv")
    result = cli(f"annotate data.csv {flags}")
    assert (result.exit_code, Path("rows.csv").read_text()) == (2, EARLIER)
    assert message in result.stderr


def test_standard_output_is_such_a_file_too():
    with Path("rows.csv").open("ab") as file:
        result = run("annotate data.csv --output rows.csv", stdout=file)
    assert "--output would overwrite standard output" in result.stderr


@pytest.mark.parametrize("what", ["data.csv --output rows.csv", "backwards.csv", "data.gz"])
def test_a_full_temporary_folder_is_named(what):
    rows = [(minute(row), row * 37 % 101, f"{row:0>900}") for row in range(5000)]
    write_table("time,v,note", rows)
    write_table("time,v,note", rows[::-1], "backwards.csv")
    Path("data.gz").write_bytes(gzip.compress(pd.read_csv("data.csv").to_parquet()))
    result = run(f"annotate {what}", most_bytes=10_000)
    assert (result.returncode, Path("rows.csv").read_text()) == (1, EARLIER)
    assert "name another with TMPDIR" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("command", ["annotate", "rank"])
def test_a_reader_that_goes_away_costs_no_file(command):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        result = run(f"{command} data.csv --output rows.csv", stdout=pipe)
        assert "closed" not in run(f"{command} data.csv", stdout=pipe).stderr
    assert (result.returncode, len(pd.read_csv("rows.csv"))) == (0, ROWS)
    assert "standard output was closed; the run goes on" in result.stderr


def test_standard_output_that_is_full_is_named():
    with Path("events.jsonl").open("wb") as file:
        result = run("annotate data.csv", most_bytes=100, stdout=file)
    assert result.returncode == 1
    assert result.stderr.endswith("Error: cannot write standard output: File too large\n")
