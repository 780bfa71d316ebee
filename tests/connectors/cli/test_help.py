import re

import pytest
from click.testing import CliRunner
from stream_callout.connectors._cli import main


@pytest.mark.parametrize(
    ("command", "needed"),
    [
        ("prometheus", {"--url", "--query", "--alertmanager", "--sensitivity"}),
        ("kafka", {"--brokers", "--input", "--output", "--group", "--alertmanager"}),
        ("annotate", {"--report", "--alerts-only", "--sensitivity"}),
    ],
)
def test_the_most_needed_flags_come_first_and_each_flag_once(command, needed):
    text = CliRunner().invoke(main, [command, "--help"]).output
    flags = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text.partition("Most needed:")[2], re.M)
    assert needed <= set(flags[:10])
    own = [max(param.opts, key=len) for param in main.commands[command].params]
    assert sorted(flags) == sorted(flag for flag in [*own, "--help"] if flag.startswith("--"))
