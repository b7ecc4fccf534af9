"""What a formula's names refer to: the table's columns, or the caller's objects."""

import ast
import builtins
import difflib
import importlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

from peerlogit._messages import first_few, optional_module, show

if TYPE_CHECKING:
    from pandas import DataFrame

PEER_MEAN = "peer_mean"
_WHERE_GROUPS_GO = (
    "Groups go in groups=, and their effects in fixed_effects= or random_effects=."
)
_DOT = re.compile(r"((?:^|[+(:*])\s*)\.(?=\s*(?:$|[-+):*^]))")


def formulaic() -> ModuleType:
    return optional_module(
        "formulaic",
        "peerlogit.formula needs formulaic: install peerlogit's 'formula' extra, with "
        "pip install 'peerlogit[formula]'.",
    )


@dataclass(frozen=True)
class Parsed:
    """The columns that each side reads, and the rest of what the formula names.

    Modules are kept by name, as they cannot be pickled.
    """

    outcome: str
    has_intercept: bool
    of_outcome: list[str]
    own: list[str]
    of_peers: list[str]
    objects: dict[str, Any]
    modules: dict[str, str]

    @classmethod
    def of(cls, formula: str, table: "DataFrame", scope: Mapping[str, Any]) -> "Parsed":
        left, right = sides_of(formula)
        outcome = [factor for term in left for factor in term.factors]
        if len(outcome) != 1:
            raise ValueError(
                f"A formula has one outcome, left of '~'; got {show(formula)}."
            )
        names = _Names(table, scope)
        of_outcome, _ = names.columns_in(outcome)
        own, of_peers = names.columns_in(
            [each for term in right for each in term.factors]
        )
        if leaked := [name for name in of_outcome if name in own + of_peers]:
            raise ValueError(
                f"The outcome's column {leaked[0]!r} is also right of '~', which would "
                "leak it. The peers' outcomes are in the model already, through beta."
            )
        modules = {
            k: v.__name__ for k, v in names.found.items() if isinstance(v, ModuleType)
        }
        objects = {k: v for k, v in names.found.items() if k not in modules}
        has_intercept = any(str(term) == "1" for term in right)
        return cls(
            outcome[0].expr, has_intercept, of_outcome, own, of_peers, objects, modules
        )

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(self.own + self.of_peers))

    @property
    def context(self) -> dict[str, Any]:
        modules = {k: importlib.import_module(v) for k, v in self.modules.items()}
        return self.objects | modules


def sides_of(formula: str) -> tuple[Any, Any]:
    """Return formulaic's terms for the outcome and for the covariates."""
    library = formulaic()
    try:
        parsed = library.Formula(formula)
    except (library.errors.FormulaicError, SyntaxError) as error:
        hint = f" {_WHERE_GROUPS_GO}" if "|" in str(formula) else ""
        reason = str(error).splitlines()[0]
        raise ValueError(f"Cannot read {show(formula)}: {reason}{hint}") from None
    if not hasattr(parsed, "lhs") or isinstance(parsed.rhs, tuple):
        raise ValueError(
            f"A formula reads 'outcome ~ a + b'; got {show(formula)}. "
            + _WHERE_GROUPS_GO
        )
    return parsed.lhs, parsed.rhs


def without_dot(formula: str, table: "DataFrame", taken: list[Any]) -> str:
    """Spell out ``.`` as every column but the outcome's and those that are taken."""
    left, tilde, right = str(formula).partition("~")
    if not _DOT.search(right):
        return formula
    outcome = [factor for term in sides_of(f"{left}~ 1")[0] for factor in term.factors]
    taken = taken + _Names(table, {}).columns_in(outcome)[0]
    others = " + ".join(f"`{name}`" for name in table.columns if name not in taken)
    return left + tilde + _DOT.sub(lambda found: f"{found[1]}({others or 1})", right)


def require_columns(table: "DataFrame", names: list[Any]) -> None:
    for name in names:
        if name not in table.columns:
            columns = list(map(str, table.columns))
            close = difflib.get_close_matches(str(name), columns, n=1)
            hint = (
                f"Did you mean {close[0]!r}?"
                if close
                else f"It has {first_few(columns, 20)}."
            )
            raise ValueError(f"The table has no column {name!r}. {hint}")


class _Names:
    def __init__(self, table: "DataFrame", scope: Mapping[str, Any]) -> None:
        self._table, self._scope = table, scope
        self._transforms = importlib.import_module("formulaic.transforms").TRANSFORMS
        self.found: dict[str, Any] = {}

    def columns_in(self, factors: list[Any]) -> tuple[list[str], list[str]]:
        """Return the columns read from a person's own row, and from their peers'."""
        own: list[str] = []
        of_peers: list[str] = []
        for factor in factors:
            if factor.eval_method.value == "lookup":
                own.append(factor.expr)
            elif factor.eval_method.value == "python":
                code = re.sub(
                    r"`([^`]*)`", lambda found: f"Q({found[1]!r})", factor.expr
                )
                self._walk(ast.parse(code.strip(), mode="eval").body, own, of_peers)
        require_columns(self._table, own + of_peers)
        return list(dict.fromkeys(own)), list(dict.fromkeys(of_peers))

    def _walk(self, node: ast.AST, own: list[str], of_peers: list[str]) -> None:
        if (name := _column_name(node)) is not None:
            if name in self._table.columns or not self._resolve(name, is_called=False):
                own.append(name)
            return
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            children.remove(node.func)
            if node.func.id == PEER_MEAN:
                source = _column_name(node.args[0]) if node.args else None
                if source is None:
                    raise ValueError(
                        f"peer_mean takes a column's name; got {ast.unparse(node)}. "
                        "Add that expression to the table first."
                    )
                of_peers.append(source)
                children.remove(node.args[0])
            elif not self._resolve(node.func.id, is_called=True):
                raise ValueError(
                    f"The formula calls {node.func.id!r}, which is not defined."
                )
        for child in children:
            self._walk(child, own, of_peers)

    def _resolve(self, name: str, *, is_called: bool) -> bool:
        if name in self._scope and (callable(self._scope[name]) or not is_called):
            value = self._scope[name]
            shape = getattr(value, "shape", ())  # which for numpy itself is a function
            if isinstance(shape, tuple) and shape[:1] == (len(self._table),):
                raise ValueError(
                    f"{name!r} has a value for each row, but is not in the table, so "
                    "it could not follow the rows through a split. Add it as a column."
                )
            self.found[name] = value
            return True
        is_builtin = is_called and hasattr(builtins, name)
        return is_builtin or name in self._transforms


def _column_name(node: ast.AST) -> str | None:
    """Read a bare name, or one that is quoted as Q("a name")."""
    match node:
        case (
            ast.Name(id=name)
            | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))])
        ):
            return name
    return None
