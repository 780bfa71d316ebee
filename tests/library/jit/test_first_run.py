"""A process that finds no compiled code on disk."""

import os
import subprocess
import sys

import pytest

from tests.services.terminal import on_a_terminal

COMMAND = [sys.executable, "-c", "from stream_callout.connectors._cli import main; main()"]
# Only the tree's kernels, since all would take minutes in Numba's public way.
SCORE_A_TREE = """
import numpy as np
from stream_callout._jit import linking
from stream_callout._tree import building, tree

points = np.random.default_rng(0).normal(size=(500, 3)).astype(np.float32)
slots = np.arange(500)
built = building.build(tree.new_tree(tree.EUCLIDEAN, 15, points), slots)
print(linking._link.__name__)
print(building.measure_all(built, slots, building.OVERALL).tolist())
"""
CHANGE_NUMBA = """
from numba.core import compiler

original = compiler.compile_extra
compiler.compile_extra = lambda *args, **keywords: original(*args, **keywords)
"""


def run(code, **environment):
    command = [sys.executable, "-c", code]
    output = subprocess.check_output(command, env=os.environ | environment, text=True)
    return output.splitlines()


def test_a_numba_with_other_insides_gives_the_same_results(tmp_path):
    way, scores = run(SCORE_A_TREE)
    other_way, other_scores = run(CHANGE_NUMBA + SCORE_A_TREE, NUMBA_CACHE_DIR=str(tmp_path))
    assert way == "link_quickly" != other_way
    assert other_scores == scores


@pytest.mark.parametrize(
    "arguments",
    [
        "annotate data.csv",
        "rank data.csv",
        "kafka --brokers 127.0.0.1:1 --input a --output b --group c",
    ],
)
def test_a_terminal_sees_progress_and_the_first_ctrl_c_ends_it(tmp_path, arguments):
    (tmp_path / "data.csv").write_text("x\n1\n2\n")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TERM": "xterm"}
    command = [*COMMAND, *arguments.split()]
    shown, status = on_a_terminal(command, b"Compiling: 2%", cwd=tmp_path, env=environment)
    assert status != 0
    progress = shown[shown.index(b"Compiling: 0%") : shown.index(b"Compiling: 2%")]
    assert b"\n" not in progress
    assert shown.count(b"only this once") == 1
    assert not list(tmp_path.glob("cache/*/*advance*"))
