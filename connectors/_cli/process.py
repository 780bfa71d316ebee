"""What a command that runs for months sets for its whole process."""

import gc
import logging

# Above the size of a batch, whose messages would otherwise set off collections all the time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def prepare_for_a_long_run() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("stream_callout").setLevel(logging.INFO)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
