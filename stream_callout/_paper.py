"""C-AllOut as published: Silva, Akoglu and Cordeiro, arXiv:2110.08257, section 4."""

import numpy as np

from ._jit.bundle import Floats, Ints
from ._tree.building import build, distances_to_entries
from ._tree.tree import Tree, records_of


def paper_rankings(
    like: Tree, objects: Ints, unit: float, max_iterations: int
) -> tuple[Ints, Ints, Ints, Ints]:
    """Algorithm 1: return the overall, global, local and collective rankings of these slots.

    A distance in the tree, times `unit`, is one in the paper's formulas.
    """
    ranking = objects
    for _ in range(max_iterations):
        tree = build(like, ranking[::-1])
        overall = overall_scores(tree) * unit**2
        earlier, ranking = ranking, _descending(objects, overall)
        if np.array_equal(ranking, earlier):
            break
    neighbour, radii = normalised_distances(tree, unit)
    global_ = _descending(objects, overall * neighbour)
    collective = _descending(objects, overall / (1 + neighbour))
    is_beyond_knee = neighbour[global_] >= knee_radius(radii)
    local = np.append(global_[is_beyond_knee][::-1], global_[~is_beyond_knee])
    return ranking, global_, local, collective


def overall_scores(tree: Tree) -> Floats:
    """Multiply each slot's distances to the closest root object and foreign representative.

    The paper's text leaves an object's own leaf out of the foreign ones, and its formula does not.
    This follows the text, unless the leaf has no sibling.
    """
    scores = np.zeros(len(tree.keys))
    for leaf, members in _leaves(tree):
        if leaf == tree.root:  # each object is its own closest root object
            break
        to_root_objects = distances_to_entries(tree, members, tree.root)
        to_foreign = distances_to_entries(tree, members, tree.parent[leaf])
        if to_foreign.shape[1] > 1:
            to_foreign = np.delete(to_foreign, tree.place[leaf], axis=1)
        scores[members] = to_root_objects.min(axis=1) * to_foreign.min(axis=1)
    return scores


def normalised_distances(tree: Tree, unit: float) -> tuple[Floats, Floats]:
    """Return each slot's normalised distance to its nearest neighbour, and the leaves' radii.

    The paper does not define the neighbour of an object that is alone in its leaf. Here it is the
    object itself.
    """
    neighbour, radii = np.zeros(len(tree.keys)), []
    for leaf, members in _leaves(tree):
        distances = distances_to_entries(tree, members, leaf) * unit
        nearest = np.sort(distances, axis=1)[:, min(1, len(members) - 1)]
        representative = members.tolist().index(tree.representative[leaf])
        neighbour[members] = nearest / (1 + nearest[representative])
        radii.append(distances[representative].max() / (1 + nearest[representative]))
    return neighbour, np.array(radii)


def knee_radius(radii: Floats) -> float:
    """Return the knee of the distinct radii in rising order, or infinity if they have none."""
    from kneed import KneeLocator  # it loads SciPy, which takes a second

    rising = np.unique(radii)
    if len(rising) < 3:
        return np.inf
    knee = KneeLocator(range(len(rising)), rising, curve="convex", direction="increasing").knee
    return np.inf if knee is None else float(rising[knee])


def _leaves(tree: Tree) -> list[tuple[int, Ints]]:
    leaves = np.flatnonzero((tree.level == 0) & (tree.size > 0)).tolist()
    return [(leaf, records_of(tree, leaf)) for leaf in leaves]


def _descending(objects: Ints, scores: Floats) -> Ints:
    """Equal scores keep the given order of their objects."""
    return objects[np.argsort(-scores[objects], kind="stable")]
