"""The kernels' storage as named numbers and arrays. Stale and derived cells are left out."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from .._jit.bundle import Bundle, Ints, Places
from .._state.space import GLOBE, PLAIN, TAILS_SHAPE, Fences, Space, Tallies, new_tallies
from .._tree.distances import is_compact
from .._tree.invariants import check_structure, require
from .._tree.tree import MATRIX, NONE, Tree, capacity_for, new_tree


class Array(Struct, array_like=True):
    """Little-endian, in the type of the field that it is named after."""

    shape: list[int]
    data: bytes


Fields = dict[str, int | float | Array]

_TREE = ("capacity", "root", "nodes", "fresh_node", "free_node")
_TREE_BY_SLOT = ("keys", "points")
_TREE_BY_NODE = ("level", "size", "count", "parent", "place", "representative", "radius")
_TREE_BY_RECORD = ("offsets",)


def pack(array: NDArray[Any]) -> Array:
    return Array(list(array.shape), array.astype(array.dtype.newbyteorder("<")).tobytes())


def unpack(saved: Any, kind: Any) -> NDArray[Any]:
    return np.frombuffer(saved.data, np.dtype(kind).newbyteorder("<")).reshape(saved.shape).copy()


def save_fields(bundle: Bundle, names: Iterable[str], where: Any = slice(None)) -> Fields:
    """Return the named numbers, and the cells `where` of the named arrays."""
    values = ((name, getattr(bundle, name)) for name in names)
    return {name: pack(v[where]) if isinstance(v, np.ndarray) else v for name, v in values}


def load_fields(bundle: Bundle, saved: Fields, names: Iterable[str], where: Any = None) -> None:
    for name in names:
        field = bundle.fields[name]
        value: Any = unpack(saved[name], field.kind) if field.ndim else saved[name]
        if field.bounds and not np.dtype(field.kind).names:
            is_fit = (field.bounds[0] <= value) & (value <= field.bounds[1])
            require(
                np.all(is_fit | (np.isnan(value) & np.isnan(field.fill))), f"{name} is in range"
            )
        if where is not None:
            getattr(bundle, name)[where] = value
        elif field.ndim and getattr(bundle, name).shape == value.shape:
            getattr(bundle, name)[:] = value  # it stays in its arena
        else:
            setattr(bundle, name, value)


def save_space(space: Space) -> Fields:
    return save_fields(space, Space.fields)


def load_space(saved: Fields, features: int) -> Space:
    space = Space()
    load_fields(space, saved, Space.fields)
    sizes = len(space.source), len(space.centre), len(space.axes)
    fits = sizes == (2, 3, 0) if space.shape == GLOBE else len(set(sizes)) == 1
    require(0 <= space.numbers <= len(space.source), "numbers come before categories")
    require(space.shape == PLAIN or space.numbers == len(space.source), "categories have a place")
    rows = np.append(space.axes["first"], space.axes["last"])
    require(len(space.codes) == len(space.weights), "each value of a category has a weight")
    require(((rows >= 0) & (rows <= len(space.codes))).all(), "categories have their values")
    require(not len(space.outline) or space.outline.shape == (sizes[1], 2), "the outline fits")
    require(space.outliers >= 0, "the outliers are a count")
    require(fits and ((space.source >= 0) & (space.source < features)).all(), "scales fit features")
    return space


def load_fences(saved: Fields, space: Space) -> Fences:
    # Count cells, not rows: a damaged shape could claim billions of rows that are empty.
    tails, relations = (unpack(saved[n], Fences.fields[n].kind).size for n in ("unfitted", "steps"))
    fences = Fences().resize(tails=tails, relations=relations, numbers=space.numbers)
    load_fields(fences, saved, Fences.fields)
    relations, numbers = fences.relations.shape
    require(len(fences.on_values) == len(fences.steps) == relations, "relations are described")
    rows = 2 * (relations + numbers)
    require(
        not rows + len(fences.tails) or fences.tails.shape == (rows, TAILS_SHAPE[1]),
        "each fence has its tails",
    )
    require(len(fences.unfitted) == len(fences.tails), "each tail has its count")
    require(not rows or (space.shape == PLAIN and numbers == space.numbers), "fences fit the space")
    return fences


def save_tallies(tallies: Tallies) -> Fields:
    is_used = tallies.counts["records"] > 0
    lengths: Fields = {"lengths": pack(is_used.sum(axis=1))}
    return lengths | save_fields(tallies, ["totals"]) | save_fields(tallies, ["counts"], is_used)


def load_tallies(saved: Fields, space: Space) -> Tallies:
    lengths = unpack(saved["lengths"], np.int64)
    tallies = new_tallies(len(space.source) - space.numbers)
    require(len(lengths) == len(tallies.totals), "each category has a tally")
    is_used = np.arange(tallies.counts.shape[1]) < lengths[:, None]
    load_fields(tallies, saved, ["counts"], is_used)
    load_fields(tallies, saved, ["totals"], slice(None))
    used = tallies.counts[is_used]
    require(all((used[name] > 0).all() for name in ("records", "runs")), "tallies count")
    require((tallies.totals >= 0).all(), "tallies have totals")
    return tallies


def save_tree(tree: Tree) -> Fields:
    """The stored `entries` are all records. Above the leaves, `links` has the children."""
    used = np.flatnonzero(tree.keys != NONE)
    nodes, places = _entries_in_use(tree)
    entries, is_inner = tree.entries[nodes, places], tree.level[nodes] > 0
    records, links = _records_at(tree, nodes, places), np.where(is_inner, entries, np.int32(NONE))
    slots: Fields = {"slots": len(tree.keys), "used": pack(used)}
    return (
        slots
        | save_fields(tree, _TREE)
        | save_fields(tree, _TREE_BY_SLOT, used)
        | save_fields(tree, _TREE_BY_NODE, slice(tree.fresh_node))
        | {"entries": pack(records), "links": pack(links)}
        | save_fields(tree, _TREE_BY_RECORD, records[~is_inner])
    )


def load_tree(saved: Any, like: Tree, space: Space, most_slots: int) -> Tree:
    """Return a tree with the metric of `like`.

    Kernels check no bounds, so its structure is checked.
    """
    require(saved["slots"] <= most_slots, "the slots fit the window")
    require(capacity_for(0) <= saved["capacity"] <= capacity_for(most_slots), "the capacity fits")
    points = np.zeros((saved["slots"], len(space.centre)), np.float32)
    used_nodes = unpack(saved["level"], np.int64).size
    tree = new_tree(like.metric, saved["capacity"], points, used_nodes + 4)
    tree.callback, tree.categories = like.callback, len(space.source) - space.numbers
    load_fields(tree, saved, _TREE)
    load_fields(tree, saved, _TREE_BY_SLOT, unpack(saved["used"], np.int64))
    load_fields(tree, saved, _TREE_BY_NODE, slice(used_nodes))
    nodes, places = _entries_in_use(tree)
    records, links = (unpack(saved[name], np.int32) for name in ("entries", "links"))
    in_leaf = tree.level[nodes] == 0
    tree.entries[nodes, places] = np.where(in_leaf, records, links)
    held = records[in_leaf]
    load_fields(tree, saved, _TREE_BY_RECORD, held)
    tree.leaf_of[held], tree.position[held] = nodes[in_leaf], places[in_leaf]
    check_structure(tree)
    require(np.array_equal(_records_at(tree, nodes, places), records), "entries stand for records")
    if tree.metric < MATRIX and not is_compact(tree):
        tree.blocks[nodes, :, places] = points[records]
    return tree


def _entries_in_use(tree: Tree) -> tuple[Ints, ...]:
    """Return the node of each, and its place in that node."""
    sizes = np.where(tree.level == NONE, 0, tree.size)
    return np.nonzero(np.arange(tree.entries.shape[1]) < sizes[:, None])


def _records_at(tree: Tree, nodes: Ints, places: Ints) -> Places:
    records, is_inner = tree.entries[nodes, places], tree.level[nodes] > 0
    records[is_inner] = tree.representative[records[is_inner]]
    return records
