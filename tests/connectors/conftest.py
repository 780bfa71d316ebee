import json

import pandas as pd
import pytest
from click.testing import CliRunner
from stream_callout.connectors._cli import main

from stream_callout._synthetic import gaussian_testbed


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in an empty folder. The result's `lines` are its output, decoded."""
    monkeypatch.chdir(tmp_path)

    def invoke(command, **options):
        result = CliRunner().invoke(main, command, catch_exceptions=False, **options)
        result.lines = [json.loads(line) for line in result.stdout.splitlines()]
        return result

    return invoke


@pytest.fixture
def points(tmp_path):
    """A frame with outliers of every type, which is also saved as points.csv."""
    values, _ = gaussian_testbed(seed=1, n=2000, outliers=30)
    frame = pd.DataFrame(values, columns=["x", "y"])
    frame.to_csv(tmp_path / "points.csv", index=False)
    return frame
