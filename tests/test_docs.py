"""The manual's code runs, and the manual covers the public interface."""

import importlib
import os
import re
import runpy
import shutil
import sys
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    "",
    ".datasets",
    ".diagnostics",
    ".exceptions",
    ".formula",
    ".inference",
    ".io",
]

QUICK = ("README", "from-the-paper")

matplotlib.use("agg")


#: A block of Python, and the block that shows its output if there is one.
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.S | re.M)


def words_of(output):
    """Leave out the numbers, whose last digits depend on the libraries' versions."""
    return re.findall(r"[A-Za-z_]{2,}", output)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page, id=page.name, marks=[] if page.stem in QUICK else pytest.mark.slow
        )
        for page in PAGES
        if EXAMPLE.search(page.read_text("utf-8"))
    ],
)
def test_a_pages_code_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    """With PEERLOGIT_REWRITE_DOCS set, this writes the outputs and figures instead."""
    rewrites, scope = os.environ.get("PEERLOGIT_REWRITE_DOCS"), {"__name__": "__main__"}
    monkeypatch.chdir(tmp_path)

    def run(example):
        exec(example[1], scope)
        output = re.sub(r" +\n", "\n", capsys.readouterr().out)
        if example[2] is None:
            return example[0]
        assert rewrites or words_of(output) == words_of(example[2])
        return f"```python\n{example[1]}```\n\n```text\n{output}```\n"

    text = EXAMPLE.sub(run, page.read_text("utf-8"))
    if rewrites:
        page.write_text(text, "utf-8")
        for figure in tmp_path.glob("*.png"):
            shutil.copy(figure, ROOT / "docs/images")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("suffix", MODULES)
def test_public_names_are_in_the_manual_and_have_examples(suffix):
    module = importlib.import_module(f"peerlogit{suffix}")
    for name in module.__all__:
        assert name in (ROOT / "docs/interface.md").read_text("utf-8")
        assert ">>>" in getattr(module, name).__doc__


def test_the_immunisation_example(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["immunisation.py", str(tmp_path / "plot.png")])
    runpy.run_path(str(ROOT / "docs/examples/immunisation.py"))
    assert "beta = 0.518" in capsys.readouterr().out
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_search_example(capsys):
    runpy.run_path(str(ROOT / "docs/examples/two_layer_search.py"))
    assert "beta[comm]" in capsys.readouterr().out
