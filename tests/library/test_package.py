"""The package as a whole: its names, its layers, its doctests and its compiled code."""

import ast
import doctest
import subprocess
import sys
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import stream_callout
from stream_callout._stream.upkeep import prepare


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_the_public_names_are_these():
    assert sorted(getattr(stream_callout, name).__name__ for name in stream_callout.__all__) == [
        "Action",
        "Annotation",
        "Annotations",
        "Annotator",
        "CallOut",
        "Cluster",
        "Incident",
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
        "needless = {'kneed', 'river', 'scipy.linalg', 'stream_callout.connectors'}\n"
        "print(needless & set(sys.modules))"
    )
    assert result.stdout == "False\nset()\n"
    assert "Compiling" not in result.stderr


LAYERS = [
    *("snapshot", "stream", "features", "alerts", "judges"),
    *("series", "verdicts", "state", "tree", "jit"),
]
# They import no folder, so any may import them.
PLAIN_DATA = {"_errors", "_events", "_settings", "_wording"}
LIBRARY = Path(stream_callout.__file__).parent


def imported_by(path):
    """The library's top-level modules and folders that a file imports."""
    package = ".".join(path.relative_to(LIBRARY.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = "." * getattr(node, "level", 0) + (getattr(node, "module", "") or "")
            for alias in node.names:
                name = f"{resolve_name(origin, package)}.{alias.name}" if origin else alias.name
                if name.startswith("stream_callout."):
                    yield name.split(".")[1]


def test_each_folder_imports_only_those_below_it():
    folders = [f"_{layer}" for layer in LAYERS]
    assert {path.parent.name for path in LIBRARY.glob("_*/*.py")} == {*folders, "_settings"}
    for path in LIBRARY.rglob("*.py"):
        place = path.relative_to(LIBRARY).parts[0].removesuffix(".py")
        if place in folders:
            assert set(imported_by(path)) <= {*folders[folders.index(place) :], *PLAIN_DATA}, path
        elif place in PLAIN_DATA:
            assert set(imported_by(path)) <= PLAIN_DATA, path
        assert "connectors" not in imported_by(path)
