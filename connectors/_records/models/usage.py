"""What the metrics say of a pipeline's models."""

from typing import NamedTuple


class Usage(NamedTuple):
    """How many models are held, and running totals over all that there were. None is saved."""

    models: int = 0
    refinement_seconds: float = 0.0
    failed_fits: int = 0
    failures: int = 0
