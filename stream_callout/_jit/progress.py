"""Says that kernels are being compiled, and on a terminal how far that has come."""

import logging
import sys
from collections.abc import Callable


def run_with_progress(steps: list[Callable[[], object]], is_kept: bool) -> None:
    remedy = "at every start, until NUMBA_CACHE_DIR names a writable folder"
    logging.getLogger("stream_callout").warning(
        "Compiling stream-callout's kernels. That takes half a minute or so, %s.",
        "only this once" if is_kept else remedy,
    )
    try:
        for done, step in enumerate(steps):
            _show(f"Compiling: {done / len(steps):.0%}")
            step()
    finally:
        _show("")


def _show(text: str) -> None:
    if sys.stderr and sys.stderr.isatty():
        print(f"{text:16}", end="\r", file=sys.stderr, flush=True)
