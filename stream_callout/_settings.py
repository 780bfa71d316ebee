"""The settings of a model, checked."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from msgspec import Struct, structs

SMALLEST_WINDOW = 8
LARGEST_WINDOW = 100_000_000
_LARGEST_COUNT = 2**53


class Settings(Struct, frozen=True):
    """All that `Annotator` takes but the metric. The defaults are those of `rank`."""

    window: int = LARGEST_WINDOW
    max_age: float | None = None
    scale: bool = True
    shingle: int = 1
    sensitivity: float = 1.0
    warmup: int = 0
    refine_every: int | None = None
    cooldown: int = 0
    missing: str = "impute"

    def __post_init__(self) -> None:
        check_count("window", self.window, SMALLEST_WINDOW, LARGEST_WINDOW)
        check_count("shingle", self.shingle, 1, 1024)
        check_count("warmup", self.warmup, 0)
        check_count("cooldown", self.cooldown, 0)
        _check_positive("sensitivity", self.sensitivity)
        if self.refine_every is not None:
            check_count("refine_every", self.refine_every, 0)
        if self.max_age is not None:
            _check_positive("max_age", self.max_age)
        if self.scale not in (True, False):
            raise ValueError(f"scale must be True or False, not {self.scale!r}")
        if self.missing not in ("impute", "reject"):
            raise ValueError(f"missing must be 'impute' or 'reject', not {self.missing!r}")
        for name, value in structs.asdict(self).items():
            if isinstance(value, np.generic):
                structs.force_setattr(self, name, value.item())
        structs.force_setattr(self, "scale", bool(self.scale))


def check_count(name: str, value: Any, least: int, most: int = _LARGEST_COUNT) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most:,}, not {int(value):,}")


def _check_positive(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, not {value!r}")
