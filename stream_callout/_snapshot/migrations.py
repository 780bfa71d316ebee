"""Brings the contents of an older format up to date. Each has its fixtures in the tests."""

from .model import SavedModel


def from_format_1(saved: SavedModel) -> SavedModel:
    saved.detector["warm_from"] = 0
    return saved
