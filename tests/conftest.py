import gc
import signal
import zlib

pytest_plugins = ["tests.services.kafka_fixtures"]


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and the programs under test would inherit that."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_sessionstart(session):
    """Compile once, before the processes that share the tests would each do so."""
    if session.config.getoption("numprocesses", None):
        from stream_callout._stream.upkeep import prepare

        prepare()


def pytest_collection_modifyitems(config, items):
    """Mix the files, so that some processes compute while others wait for Kafka."""
    if hasattr(config, "workerinput"):
        items.sort(key=lambda item: zlib.crc32(item.nodeid.partition("::")[0].encode()))


def pytest_collection_finish():
    """Spare the garbage collector the millions of objects that the imports have made."""
    gc.freeze()
