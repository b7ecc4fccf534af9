"""The manual's code runs, and the manual covers the public interface."""

import importlib
import re
import runpy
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

matplotlib.use("agg")


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```$", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda p: p.name)
def test_a_pages_code_runs_without_warnings(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(code_of(page)), {"__name__": "__main__"})
    assert capsys.readouterr().out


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
