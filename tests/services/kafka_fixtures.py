"""Fixtures that give any test a real Apache Kafka, a real Schema Registry or a webhook."""

import os
import socket

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from tests.services.apicurio import running_apicurio
from tests.services.kafka_broker import BrokerUnavailableError, running_broker
from tests.services.programs import require
from tests.services.webhook import Webhook

USERNAME, PASSWORD = "worker", "correct-horse-battery"


@pytest.fixture(scope="session")
def kafka_bootstrap(request):
    """The address of a broker: KAFKA_BOOTSTRAP if it is set, or else that of `kafka_broker`."""
    return os.environ.get("KAFKA_BOOTSTRAP") or request.getfixturevalue("kafka_broker").bootstrap


@pytest.fixture(scope="session")
def kafka_broker(kafka_authority):
    """The test run's own broker, for tests that restart it or log in to its secure listener."""
    try:
        with running_broker(security=_security_properties(kafka_authority)) as broker:
            yield broker
    except BrokerUnavailableError as error:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(str(error))


@pytest.fixture(scope="session")
def kafka_authority():
    """The certificate authority behind the secure listener."""
    return trustme.CA()


@pytest.fixture(scope="module")
def apicurio(tmp_path_factory):
    """The URL of Apicurio Registry's Confluent-compatible API."""
    require("java")
    require("mvn")
    with running_apicurio(tmp_path_factory.mktemp("apicurio")) as url:
        yield url


@pytest.fixture
def webhook():
    with Webhook() as server:
        yield server


@pytest.fixture
def dead_address():
    """A loopback port that we hold and do not listen on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def _security_properties(authority):
    certificate = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    pkcs8 = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.key": _one_line(pkcs8),
        "ssl.keystore.certificate.chain": _one_line(certificate.cert_chain_pems[0].bytes()),
        "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
        "listener.name.secure.oauthbearer.connections.max.reauth.ms": "60000",
        "listener.name.secure.oauthbearer.sasl.jaas.config": (
            "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required"
            ' unsecuredLoginStringClaim_sub="broker";'
        ),
        "listener.name.secure.plain.sasl.jaas.config": (
            "org.apache.kafka.common.security.plain.PlainLoginModule required"
            f' user_{USERNAME}="{PASSWORD}";'
        ),
    }


def _one_line(pem):
    return pem.decode().replace("\n", " ")
