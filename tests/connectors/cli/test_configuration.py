from pathlib import Path

import click
import pytest
from stream_callout.connectors._cli import main


@pytest.fixture
def features(cli):
    """The features that `annotate` ends up with, under a configuration and an environment."""
    Path("data.csv").write_text("a,b,c,d e\n1,5,2,7\n4,1,9,3\n")

    def features(toml, arguments="", **env):
        Path("config.toml").write_text(toml)
        result = cli(f"annotate data.csv --config config.toml {arguments}", env=env)
        return result.stderr.partition("features: ")[2].partition(";")[0] or result.stderr

    return features


def test_the_nearer_source_wins(features):
    toml = 'features = ["a"]\n[annotate]\nfeatures = ["a", "b"]\n[rank]\nfeatures = "c"'
    general = {"STREAM_CALLOUT_FEATURES": "c,d e"}
    assert features('features = "a"\ntop = 3\nscale = false') == "a"
    assert features(toml) == "a, b"
    assert features(toml, **general) == "c, d e"
    assert features(toml, **general, STREAM_CALLOUT_ANNOTATE_FEATURES="c") == "c"
    assert features(toml, "--features b", **general) == "b"


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("widnow = 5", "did you mean 'window'"),
        ("[annotate]\ntop = 5", "no option 'top'"),
        ("window = 5.5", "--window"),
        ("window =", "cannot be read as TOML"),
    ],
)
def test_a_wrong_file_is_explained(features, toml, message):
    assert message in features(toml)


def test_every_option_has_a_variable():
    for command in main.commands.values():
        assert all(param.envvar for param in command.params if isinstance(param, click.Option))


@pytest.mark.parametrize(("word", "expected"), [("false", False), ("0", False), ("true", True)])
def test_a_variable_may_turn_a_switch_off(monkeypatch, word, expected):
    monkeypatch.setenv("STREAM_CALLOUT_UPSERT", word)
    context = main.commands["kafka"].make_context("kafka", [], resilient_parsing=True)
    assert context.params["upsert"] is expected
