import zlib

pytest_plugins = ["tests.services.kafka_fixtures"]


def pytest_sessionstart(session):
    """Compile once, before the processes that share the tests would each do so."""
    if session.config.getoption("numprocesses", None):
        from stream_callout._stream.upkeep import prepare

        prepare()


def pytest_collection_modifyitems(config, items):
    """Mix the files, so that some processes compute while others wait for Kafka."""
    if hasattr(config, "workerinput"):
        items.sort(key=lambda item: zlib.crc32(item.nodeid.partition("::")[0].encode()))
