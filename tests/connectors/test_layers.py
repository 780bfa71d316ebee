"""Each folder of the connectors imports only those below it. docs/architecture.md lists them."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

CONNECTORS = Path(__file__).parents[2] / "connectors"
# From the bottom up. A module that is not named is on top.
LAYERS = {
    "": "_records _monitoring _report _files _prometheus _kafka _demo _cli",
    "_records": "errors limits settings values decode schema tables models",
    "_kafka": "settings client formats commit state partitions",
    "_files": "options read write",
}


def imports_of(path):
    """Yield each name that a file imports, as a path within the connectors."""
    package = ".".join(path.relative_to(CONNECTORS.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                top, *parts = f"{origin.removeprefix('stream_callout.')}.{alias.name}".split(".")
                if top == "connectors":
                    yield Path(*parts)


@pytest.mark.parametrize("place", LAYERS)
def test_each_folder_imports_only_those_below_it(place):
    layers = LAYERS[place].split()

    def height(path):
        name = path.relative_to(place).parts[0].removesuffix(".py")
        return layers.index(name) if name in layers else len(layers)

    paths = [path.relative_to(CONNECTORS) for path in (CONNECTORS / place).rglob("*.py")]
    assert all(height(path) < len(layers) for path in paths if path.parent != Path(place))
    imports = [
        (path, name)
        for path in paths
        for name in imports_of(CONNECTORS / path)
        if name.is_relative_to(place)
    ]
    assert imports
    assert [(path, name) for path, name in imports if height(name) > height(path)] == []


def test_the_library_is_used_through_its_declared_interface():
    """Ruff refuses private members. The others here are plain data, or the demo's."""
    allowed = {"_hosting", "_events", "_settings", "_wording", "_synthetic"}
    used = {
        name
        for path in CONNECTORS.rglob("*.py")
        for name in re.findall(r"stream_callout(?:\.| import )(_\w+)", path.read_text())
    }
    assert "_hosting" in used <= allowed
