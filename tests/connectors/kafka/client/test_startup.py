"""Options, logins, and the one line that says why a worker cannot start."""

import time

import pytest
from click.testing import CliRunner
from stream_callout.connectors._cli import main
from stream_callout.connectors._kafka.client.properties import hide_secrets, read_properties

from tests.connectors.kafka.harness import FAR_AWAY, Worker, records, take
from tests.services.kafka_fixtures import PASSWORD, USERNAME

NAMES = ["--input", "in", "--output", "out", "--group", "g"]


@pytest.fixture
def secure(kafka_broker, kafka_authority, tmp_path):
    """The options for the listener with TLS and SASL, but for the password."""
    kafka_authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    file = tmp_path / "client.properties"
    file.write_text(
        "# As kcat reads it.\n"
        "security.protocol=SASL_SSL\n"
        f"ssl.ca.location={tmp_path / 'ca.pem'}\n"
        "sasl.mechanisms = PLAIN\n"
        f"sasl.username={USERNAME}\n"
    )
    return "--brokers", kafka_broker.secure_bootstrap, "-F", file


def test_the_right_password_is_accepted_and_stays_out_of_the_debug_log(own_stream, secure):
    own_stream.create()
    own_stream.produce([*take(records(), 300), FAR_AWAY])

    log = own_stream.run(*secure, "-X", f"sasl.password={PASSWORD}", "-X", "debug=security,conf")

    assert own_stream.events()[-1]["source"]["offset"] == 300
    assert "sasl.mechanisms" in log
    assert PASSWORD not in log


def test_a_wrong_password_gives_one_line_without_it(own_stream, secure):
    environment = {"STREAM_CALLOUT_PROPERTY": "client.id=me sasl.password=not the-one"}

    (line,) = own_stream.run(*secure, status=1, env=environment).splitlines()

    assert "refused the login" in line
    assert "the-one" not in line


def test_an_unreachable_broker_gives_one_line(dead_address, tmp_path):
    worker = Worker(["--brokers", dead_address, *NAMES], tmp_path / "log", installed=True)

    (line,) = worker.wait(1, seconds=30).splitlines()
    assert f"cannot reach a broker at {dead_address}" in line
    assert "Connection refused" in line


def test_a_missing_topic_gives_one_line_and_creates_nothing(stream):
    (line,) = stream.start(installed=True).wait(1, seconds=30).splitlines()

    assert f'topic "{stream.input}" does not exist' in line
    assert stream.partitions(stream.input) == stream.partitions(stream.output) == []


def test_an_unknown_property_gives_one_line(dead_address, tmp_path):
    worker = Worker(["--brokers", dead_address, *NAMES, "-X", "sasl.pasword=s3"], tmp_path / "log")

    (line,) = worker.wait(1).splitlines()
    assert '"sasl.pasword"' in line
    assert "s3" not in line


def test_options_come_from_a_file_and_the_environment(stream, tmp_path):
    stream.create()
    stream.produce(take(records(), 300))
    config = tmp_path / "worker.toml"
    config.write_text(
        f'[kafka]\ninput = "{stream.input}"\noutput = "{stream.output}"\nstop-at-end = true\n'
        f'[kafka.property]\nbootstrap.servers = "{stream.bootstrap}"\n'
    )
    environment = {"STREAM_CALLOUT_GROUP": stream.group}

    Worker(["--config", config, "-X", "client.id=me"], tmp_path / "log", environment).wait()

    assert stream.committed() == 300


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-X", "a=b", "-X", "sasl.password:s3cret"], "property number 2: expected name=value"),
        (["-X", "sasl.password=", "s3cret"], "belongs to no option"),
        (["--output", "in"], "must all differ"),
        (["--group", ""], "cannot be empty"),
        (["--brokers", ""], "Missing option '--brokers'"),
    ],
)
def test_wrong_usage_is_named_without_quoting_a_secret(dead_address, options, message):
    result = CliRunner().invoke(main, ["kafka", "--brokers", dead_address, *NAMES, *options])

    assert result.exit_code == 2
    assert message in result.output
    assert "s3cret" not in result.output


def test_assignments_override_the_file_whose_errors_give_the_line(tmp_path):
    file = tmp_path / "client.properties"
    file.write_text("! comment\n\na.b = 1 \nsasl.password=x=#y\n")
    assert read_properties(file, ["a.b=2"]) == {"a.b": "2", "sasl.password": "x=#y"}

    file.write_text("a=1\ns3cret\n")
    with pytest.raises(ValueError, match=r"client.properties line 2: expected name=value$"):
        read_properties(file, [])


def test_secrets_are_hidden_wherever_they_turn_up():
    properties = {"sasl.username": "ann", "ssl.key.password": "k3y", "x.client.secret": "k3y-long"}

    hidden = hide_secrets("ann gave k3y-long\nand k3y at https://ann:p@ss@host/a", properties)

    assert hidden == "ann gave *** and *** at https://***@host/a"


TOKENS = """
import base64, json, pathlib, time

def issue(config):
    calls = pathlib.Path(__file__).with_name("calls")
    with calls.open("a") as file:
        file.write(".")
    if config == "broken" or pathlib.Path(__file__).with_name("down").exists():
        raise OSError("secret")
    now = time.time()
    parts = {"alg": "none"}, {"sub": "worker", "iat": now - 1, "exp": now + 3}
    encoded = [base64.urlsafe_b64encode(json.dumps(part).encode()).decode() for part in parts]
    return ".".join([*(part.rstrip("=") for part in encoded), ""]), now + 3
"""


@pytest.fixture
def with_tokens(secure, tmp_path):
    """Options for OAUTHBEARER, with unsigned tokens that last three seconds, and how to start."""
    (tmp_path / "tokens.py").write_text(TOKENS)
    options = (*secure, "-X", "sasl.mechanisms=OAUTHBEARER", "-X", "oauth_cb=tokens:issue")
    return options, {"env": {"PYTHONPATH": str(tmp_path)}, "installed": True}


def test_a_callback_gives_tokens_for_as_long_as_the_worker_runs(own_stream, with_tokens, tmp_path):
    options, how = with_tokens
    own_stream.create()
    own_stream.produce(take(records(), 300))
    worker = own_stream.start(*options, "-X", "debug=security", **how)
    own_stream.wait_for_offset(300)
    (tmp_path / "down").touch()
    worker.wait_for_log("oauth_cb has failed (OSError)")
    (tmp_path / "down").unlink()
    time.sleep(4)  # By then, each token of the start has expired.

    own_stream.produce([FAR_AWAY])

    own_stream.wait_for_offset(301)
    log = worker.stop()
    assert own_stream.events()[-1]["source"]["offset"] == 300
    assert ("secret" in log, "eyJhbGci" in log) == (False, False)


@pytest.mark.parametrize(
    ("property", "said"),
    [
        ("oauth_cb=absent:issue", "MODULE:FUNCTION"),
        ("oauth_cb=tokens:absent", "absent"),
        ("oauth_cb=builtins:repr", "must return a token"),
        ("sasl.oauthbearer.config=broken", "oauth_cb has failed: OSError"),
    ],
)
def test_a_callback_that_gives_no_token_is_one_line(own_stream, with_tokens, property, said):
    options, how = with_tokens
    (line,) = own_stream.run(*options, "-X", property, status=1, **how).splitlines()
    assert said in line
