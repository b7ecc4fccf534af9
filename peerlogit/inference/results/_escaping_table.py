"""An ``ETable`` that holds plain text, and escapes it when it is rendered.

maketables escapes HTML, Typst and Word itself, but writes LaTeX as it is given. This
module needs maketables, so it is imported only when a table is made.
"""

import copy
from typing import Any

from maketables import ETable

from peerlogit.inference.results._latex import as_latex


class EscapingTable(ETable):
    """Each public way to LaTeX goes through an escaped copy."""

    def _escaped(self) -> ETable:
        def escape(value: Any) -> Any:
            return as_latex(value) if isinstance(value, str) else value

        table = copy.copy(self)
        table.df = (
            self.df.astype(object).map(escape).rename(index=escape, columns=escape)
        )
        table.notes, table.caption = escape(self.notes), escape(self.caption)
        return table

    def make(self, type: str | None = None, **options: Any) -> Any:
        if type == "tex":
            return ETable.make(self._escaped(), type, **options)
        made = super().make(type, **options)
        if (
            type == "quarto"
            and "text/latex" in getattr(made, "_repr_mimebundle_", dict)()
        ):
            return ETable.make(self._escaped(), type, **options)
        return made

    def save(
        self,
        type: str = ETable.DEFAULT_SAVE_TYPE,
        file_name: str | None = None,
        show: bool = True,
        *args: Any,
        **options: Any,
    ) -> Any:
        if type != "tex":
            return super().save(type, file_name, show, *args, **options)
        ETable.save(self._escaped(), type, file_name, False, *args, **options)
        return self.make("gt") if show else None

    def update_tex(self, *args: Any, **options: Any) -> Any:
        shown = ETable.update_tex(self._escaped(), *args, **options)
        return None if shown is None else self.make("gt")

    def _repr_mimebundle_(self, *args: Any, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(*args, **options)
        plain = bundle.get("text/latex", "")
        escaped = ETable._repr_mimebundle_(self._escaped()).get("text/latex", "")
        return {kind: text.replace(plain, escaped) for kind, text in bundle.items()}
