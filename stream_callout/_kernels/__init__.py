"""The compiled core, and the entries through which Python calls it."""

from . import building, census, embedding, stream
from .compiling import Entry

advance = Entry(stream.advance)
catch_up = Entry(stream.catch_up)
embed_all = Entry(embedding.embed_all)
fill_tree = Entry(building.fill_tree)
measure_each = Entry(building.measure_each)
apply_each = Entry(census.apply_each)
flood = Entry(census.flood)


def prepare() -> None:
    """Compile every kernel, or load it from disk, now rather than on first use."""
    for entry in (advance, catch_up, embed_all, fill_tree, measure_each, apply_each, flood):
        entry.compile()
