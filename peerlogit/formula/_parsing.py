"""A formula's terms, and what its names refer to: columns, or the caller's objects."""

import ast
import importlib
import keyword
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple, Self

from peerlogit.formula._columns import require_columns
from peerlogit.formula.terms._expression import Expression, Lag
from peerlogit.formula.terms._peer_terms import PeerTerm, columns_behind
from peerlogit.utils import optional_module, show

_WHERE_GROUPS_GO = (
    "Groups go in groups=, and their effects in fixed_effects= or random_effects=."
)
_TEXT_OR_NAME = r"""(?:"[^"]*"|'[^']*'|`(?P<name>[^`]*)`)"""
_QUOTED = re.compile(_TEXT_OR_NAME)
_DOT = re.compile(
    _TEXT_OR_NAME + r"|(?P<before>(?:^|[+(:*])\s*)\.(?=\s*(?:$|[-+):*^]))"
)
_ALIAS = re.compile(r"_quoted_(\d+)_")


def formulaic() -> ModuleType:
    return optional_module(
        "formulaic",
        "peerlogit.formula needs formulaic: install peerlogit's 'formula' extra, with "
        "pip install 'peerlogit[formula]'.",
    )


class Term(NamedTuple):
    """A product of factors, each named by its text, and of any constant."""

    factors: tuple[str, ...]
    scale: float


class Sides(NamedTuple):
    """A formula, compiled. The intercept is the term without factors."""

    outcome: Expression
    factors: dict[str, Expression]
    terms: list[Term]
    #: The lags, by the names of their columns. One that is inside another comes first.
    lags: dict[Hashable, Lag]

    def origin_of(self, column: Hashable) -> Hashable:
        """Return the user's own column that a column comes from, through any lags."""
        if column not in self.lags:
            return column
        (earlier,) = columns_behind(self.lags[column].source)
        return self.origin_of(earlier)

    def reads_outcome(self, key: Hashable) -> bool:
        """Tell whether an input comes from the outcome, at least in part."""
        origins = map(self.origin_of, columns_behind(key))
        return any(each in self.outcome.inputs for each in origins)

    @property
    def inputs(self) -> list[Hashable]:
        """What the right side reads: columns' names, and peer terms."""
        keys = (key for each in self.factors.values() for key in each.inputs)
        return list(dict.fromkeys(keys))


@dataclass(frozen=True)
class Parsed:
    """A formula, with the columns and the caller's objects that it names.

    Modules are kept by name, as they cannot be pickled.
    """

    formula: str
    columns: list[Any]
    objects: dict[str, Any]
    modules: dict[str, str]
    #: Whether the table is a panel, so that ``lag`` follows each person through it.
    has_waves: bool = False

    @classmethod
    def of(
        cls,
        formula: str,
        columns: Sequence[Any],
        n_rows: int,
        scope: Mapping[str, Any],
        has_waves: bool = False,
    ) -> "Parsed":
        names = _Names(columns, scope, n_rows, has_waves)
        sides = _compile(formula, names)
        behind = [name for key in sides.inputs for name in columns_behind(key)]
        for name in behind:
            if name in sides.outcome.inputs:
                raise ValueError(
                    f"The outcome's column {name!r} is also right of '~', "
                    "which would leak it. The peers' outcomes are in the model "
                    "already, through beta. In a panel, take its lag."
                )
        modules = {
            name: value.__name__
            for name, value in names.found.items()
            if isinstance(value, ModuleType)
        }
        objects = {k: v for k, v in names.found.items() if k not in modules}
        read = map(sides.origin_of, [*behind, *sides.outcome.inputs])
        return cls(formula, list(dict.fromkeys(read)), objects, modules, has_waves)

    @cached_property
    def sides(self) -> Sides:
        names = _Names(self.columns, self.scope, n_rows=None, has_waves=self.has_waves)
        return _compile(self.formula, names)

    @property
    def scope(self) -> dict[str, Any]:
        """The caller's objects."""
        modules = {k: importlib.import_module(v) for k, v in self.modules.items()}
        return self.objects | modules

    @cached_property
    def context(self) -> dict[str, Any]:
        """Everything but the columns that an expression may name."""
        return _built_in_names() | self.scope

    @property
    def variables(self) -> list[Any]:
        """The columns that the right side reads, a person's own first."""
        keys = sorted(self.sides.inputs, key=lambda key: isinstance(key, PeerTerm))
        return list(dict.fromkeys(name for key in keys for name in columns_behind(key)))

    @property
    def has_intercept(self) -> bool:
        return any(not term.factors for term in self.sides.terms)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def __sklearn_clone__(self) -> Self:
        return self


def without_dot(formula: str, columns: Sequence[Any], taken: list[Any]) -> str:
    """Spell out ``.`` as every column but the outcome's and those that are taken."""
    left, tilde, right = str(formula).partition("~")
    if not any(found["before"] is not None for found in _DOT.finditer(right)):
        return formula
    outcome = _compile(f"{left}~ 1", _Names(columns, {}, n_rows=None)).outcome
    others = [name for name in columns if name not in [*taken, *outcome.inputs]]
    if odd := [name for name in others if "`" in str(name)]:
        raise ValueError(f"A formula cannot name the column {odd[0]!r}. Rename it.")
    listed = " + ".join(f"`{name}`" for name in others) or "1"

    def spelled(found: re.Match[str]) -> str:
        return found[0] if found["before"] is None else f"{found['before']}({listed})"

    return left + tilde + _DOT.sub(spelled, right)


def _compile(formula: str, names: "_Names") -> Sides:
    left, right = _parse(formula, names.with_aliases(str(formula)))
    outcome = [factor for term in left for factor in term.factors]
    if len(outcome) != 1 or outcome[0].eval_method.value == "literal":
        raise ValueError(
            f"A formula has one outcome, left of '~'; got {show(formula)}."
        )
    factors: dict[str, Expression] = {}
    terms = []
    for term in right:
        texts, constants = [], []
        for factor in term.factors:
            if factor.eval_method.value == "literal":
                constants.append(float(factor.expr))
                continue
            expression = names.expression(factor)
            known = factors.setdefault(expression.text, expression)
            if known.inputs != expression.inputs:
                raise ValueError(
                    f"The column {expression.text!r} has the name of another term. "
                    "Rename it."
                )
            texts.append(expression.text)
        terms.append(Term(tuple(texts), math.prod(constants)))
    return Sides(names.expression(outcome[0]), factors, terms, names.lags)


def _parse(formula: str, aliased: str) -> tuple[Any, Any]:
    """Return formulaic's terms for the outcome and for the covariates."""
    library = formulaic()
    try:
        parsed = library.Formula(aliased)
    except (library.errors.FormulaicError, SyntaxError) as error:
        hint = f" {_WHERE_GROUPS_GO}" if "|" in aliased else ""
        reason = str(error).splitlines()[0]
        raise ValueError(f"Cannot read {show(formula)}: {reason}{hint}") from None
    if not hasattr(parsed, "lhs") or isinstance(parsed.rhs, tuple):
        raise ValueError(
            f"A formula reads 'outcome ~ a + b'; got {show(formula)}. "
            f"{_WHERE_GROUPS_GO}"
        )
    return parsed.lhs, parsed.rhs


class Declared(NamedTuple):
    """What C() returns when it is given its levels."""

    values: Any
    levels: list[Any]


def _categorical(data: Any, *args: Any, levels: Any = None, **options: Any) -> Any:
    marked = importlib.import_module("formulaic.transforms").C(data, *args, **options)
    return marked if levels is None else Declared(marked, list(levels))


def _built_in_names() -> dict[str, Any]:
    transforms = importlib.import_module("formulaic.transforms").TRANSFORMS
    return transforms | {"C": _categorical, "pd": importlib.import_module("pandas")}


class _Names:
    """Looks a name up among the columns, the caller's objects, and the transforms."""

    def __init__(
        self,
        columns: Sequence[Any],
        scope: Mapping[str, Any],
        n_rows: int | None,
        has_waves: bool = False,
    ) -> None:
        self.has_waves = has_waves
        self.lags: dict[Hashable, Lag] = {}
        self._columns, self._scope, self._n_rows = list(columns), scope, n_rows
        self._built_in = _built_in_names()
        self._quoted: list[str] = []
        #: The caller's objects that were named.
        self.found: dict[str, Any] = {}

    def with_aliases(self, formula: str) -> str:
        """Replace each `quoted name` by a plain one, which nothing can mistake."""

        def alias(found: re.Match[str]) -> str:
            if (name := found["name"]) is None:
                return found[0]
            if name.isidentifier() and not keyword.iskeyword(name):
                return name
            if name not in self._quoted:
                self._quoted.append(name)
            return f"_quoted_{self._quoted.index(name)}_"

        return _QUOTED.sub(alias, formula)

    def _spelled(self, text: str, quote: str = "") -> str:
        return _ALIAS.sub(lambda at: quote + self._quoted[int(at[1])] + quote, text)

    def expression(self, factor: Any) -> Expression:
        if factor.eval_method.value == "lookup":
            name = self._spelled(factor.expr)
            return Expression.of(
                name, ast.parse(f"Q({name!r})", mode="eval").body, self
            )
        tree = ast.parse(factor.expr.strip(), mode="eval").body
        return Expression.of(self._spelled(factor.expr, "`"), tree, self)

    def column(self, name: str) -> Hashable | None:
        name = self._spelled(name)
        matches = [each for each in self._columns if str(each) == name]
        if len(matches) > 1:
            raise ValueError(f"The table has two columns {name!r}. Rename or drop one.")
        return matches[0] if matches else None

    def column_for(self, lag: Lag) -> str:
        source = lag.source
        if isinstance(source, PeerTerm):
            layer = "" if source.layer is None else f", {source.layer!r}"
            source = f"{source.function}({source.source}{layer})"
        name = f"lag({source})" if lag.k == 1 else f"lag({source}, {lag.k})"
        self.lags[name] = lag
        return name

    def context(self) -> Mapping[str, Any]:
        return self._built_in | self.found

    def refuse(self, name: str) -> None:
        require_columns(self._columns, [self._spelled(name)])

    def is_object(self, name: str, *, is_called: bool) -> bool:
        value = self._scope.get(name)
        if name not in self._scope or (is_called and not callable(value)):
            return name in self._built_in
        shape = getattr(value, "shape", ())  # which for numpy itself is a function
        if isinstance(shape, tuple) and shape[:1] == (self._n_rows,):
            raise ValueError(
                f"{name!r} has a value for each row, but is not in the table, so it "
                "could not follow the rows through a split. Add it as a column."
            )
        self.found[name] = value
        return True

    def value(self, name: str) -> Any:
        return self.found[name] if name in self.found else self._built_in[name]
