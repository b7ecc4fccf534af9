"""Fit the docstrings, and the manual's links to the source, to the site."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
SOURCE_LINK = re.compile(r"\]\(\.\./(peerlogit/[\w/]+\.py)\)")


def on_files(files, config):
    """Publish each file of the source that a page links to, as text."""
    pages = (page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    for path in {path for page in pages for path in SOURCE_LINK.findall(page)}:
        files.append(File.generated(config, f"{path}.txt", abs_src_path=ROOT / path))
    return files


def on_page_markdown(markdown, **_):
    return SOURCE_LINK.sub(r"](\1.txt)", markdown)


def on_page_content(html, **_):
    """Show Sphinx roles, such as :func:`simulate`, as plain code."""
    return re.sub(r":(?:func|meth|class|attr):<code>~?", "<code>", html)
