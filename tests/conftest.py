pytest_plugins = ["tests.services.kafka_fixtures"]


def pytest_sessionstart(session):
    """Compile once, before the processes that share the tests would each do so."""
    if session.config.getoption("numprocesses", None):
        from stream_callout._stream.upkeep import prepare

        prepare()
