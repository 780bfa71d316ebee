"""The package as a whole: its names, its layers, its doctests and its compiled code."""

import doctest
import subprocess
import sys
from importlib import import_module

import pytest

import stream_callout
from stream_callout._kernels import prepare


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_the_public_names_are_these():
    assert sorted(getattr(stream_callout, name).__name__ for name in stream_callout.__all__) == [
        "Action",
        "Annotation",
        "Annotations",
        "Annotator",
        "CallOut",
        "OutlierEvent",
        "OutlierType",
        "Rankings",
        "RecordError",
        "SnapshotError",
        "rank",
    ]


@pytest.mark.parametrize("module", ["_annotator", "_rank", "_river"])
def test_the_docstrings_run(module):
    failed, attempted = doctest.testmod(import_module(f"stream_callout.{module}"))
    assert attempted
    assert not failed


def test_a_new_process_loads_the_kernels_and_nothing_that_it_does_not_need():
    prepare()
    result = python(
        "import sys, stream_callout as sc\n"
        "print('numba' in sys.modules)\n"
        "sc.Annotator().insert_many(range(200))\n"
        "print({'river', 'kneed', 'stream_callout.connectors'} & set(sys.modules))"
    )
    assert result.stdout == "False\nset()\n"
    assert "Compiling" not in result.stderr
