"""Runs the examples of the README and of docs/, a page at a time in an empty folder.

A page's `python` blocks share a namespace. In `console` blocks, the lines after `$ ` are run.
Where a `text` block follows a `python` block directly, it is what that prints.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|console)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
BROKER = "127.0.0.1:9092"


def page_name(page):
    return page.name


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=page_name
)
def test_the_examples_run(page, request, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {"__name__": "__main__"}
    for language, code, printed in EXAMPLE.findall(page.read_text("utf-8")):
        if BROKER in code:
            code = code.replace(BROKER, request.getfixturevalue("kafka_bootstrap"))
        if language == "python":
            capsys.readouterr()
            exec(compile(code, page.name, "exec"), namespace)
            assert not printed or capsys.readouterr().out == printed
            continue
        for command in re.findall(r"^\$ (.*)", code.replace("\\\n", ""), re.M):
            result = subprocess.run(command, shell=True, capture_output=True, timeout=300)
            assert result.returncode == 0, f"{command}\n{result.stderr.decode()}"


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
