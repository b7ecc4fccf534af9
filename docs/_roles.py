"""Show the docstrings' Sphinx roles, such as :func:`simulate`, as plain code."""

import re


def on_page_content(html, **_):
    return re.sub(r":(?:func|meth|class|attr):<code>~?", "<code>", html)
