"""One factor of a formula, such as ``np.log(age)``: what it reads, and its values.

Its syntax tree is rewritten once. A column becomes a lookup, so that any name will do,
and operators and calls go through ``_arithmetic``.
"""

import ast
import builtins
import copy
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from types import CodeType
from typing import Any, NamedTuple, Protocol

import numpy as np

from peerlogit.formula.terms._arithmetic import OPERATORS, as_number, call_ufunc
from peerlogit.formula.terms._peer_terms import Computed, PeerTerm
from peerlogit.utils import Array, check_count

#: An expression that passes a column to one of these has its own rule for missing ones.
_READS_MISSING = frozenset(
    [
        "isna",
        "isnull",
        "notna",
        "notnull",
        "isnan",
        "isnat",
        "isfinite",
        "fillna",
        "nan_to_num",
        "combine_first",
        "ffill",
        "bfill",
        "interpolate",
        "fmax",
        "fmin",
        "nansum",
        "nanmean",
        "nanmax",
        "nanmin",
    ]
)
#: The second argument of lag and of peer_mean, by its own name and by others' for it.
_KEYWORDS = {
    "k": ("k", "n", "lag", "lags", "offset", "periods", "waves"),
    "layer": ("layer", "by", "group", "groups", "ties"),
}
_MISSING_VALUES = frozenset(("nan", "NA", "NaT"))
#: These make a term jump, so that it has no slope worth reporting.
_ROUNDING = frozenset(
    [
        "round",
        "rint",
        "floor",
        "ceil",
        "trunc",
        "sign",
        "digitize",
        "searchsorted",
        "cut",
        "qcut",
        "between",
        "isin",
        "heaviside",
        "gt",
        "ge",
        "lt",
        "le",
        "eq",
        "ne",
    ]
)


class Lag(NamedTuple):
    """An input as it was ``k`` waves earlier. It becomes a column, named for itself."""

    source: Hashable
    k: int


class Names(Protocol):
    """Says what a name in an expression stands for."""

    has_waves: bool

    def column(self, name: str) -> Hashable | None: ...
    def is_object(self, name: str, *, is_called: bool) -> bool: ...
    def value(self, name: str) -> Any: ...
    def refuse(self, name: str) -> None: ...
    def column_for(self, lag: Lag) -> str: ...
    def context(self) -> Mapping[str, Any]: ...


@dataclass(frozen=True)
class Expression:
    """``inputs`` are the columns' names and the peer terms that the code reads."""

    text: str
    code: CodeType
    inputs: list[Hashable]
    #: The inputs whose missing values it sees. For any other, it is missing too.
    reads_missing: frozenset[Hashable]
    #: Whether it may make missing values on purpose, as np.where(x < 0, np.nan, x)
    #: does.
    writes_missing: bool
    #: The inputs that it compares or rounds.
    jumps_in: frozenset[Hashable]
    #: The input that it takes as it is, or as the first argument of C(), if any.
    bare: Hashable | None

    @classmethod
    def of(cls, text: str, tree: ast.expr, names: Names) -> "Expression":
        rewriter = _Rewriter(tree, names)
        inner = tree
        if _name_of_call(tree) == "C" and isinstance(tree, ast.Call) and tree.args:
            inner = tree.args[0]
        bare = rewriter.input_of(inner)
        writes = _words_in(tree) & (_MISSING_VALUES | {"mask", "where"})
        whole = ast.fix_missing_locations(ast.Expression(rewriter.visit(tree)))
        return cls(
            text=text,
            code=compile(whole, "<formula>", "eval"),
            inputs=rewriter.inputs,
            reads_missing=frozenset(rewriter.reads_missing),
            writes_missing=bool(writes),
            jumps_in=frozenset(rewriter.jumps_in),
            bare=bare,
        )

    def evaluate(
        self,
        inputs: Mapping[Hashable, Any],
        n_rows: int,
        context: Mapping[str, Any],
        state: dict[str, Any],
    ) -> tuple[Array, Any]:
        """Mark the rows that have all that it needs, and return its value on those.

        ``state`` is the memory of transforms such as center(), and is filled if empty.
        """
        is_complete = np.ones(n_rows, dtype=bool)
        for key in set(self.inputs) - self.reads_missing:
            is_complete &= (
                inputs[key].notna().to_numpy().reshape(n_rows, -1).all(axis=1)
            )
        values = [_rows_of(inputs[key], is_complete) for key in self.inputs]
        if not is_complete.any():
            return is_complete, None
        scope = {
            **context,
            "_inputs": values,
            "_operators": OPERATORS,
            "_callable": partial(_callable, state),
        }
        try:
            with np.errstate(all="ignore"):  # what is not finite is reported by name
                return is_complete, eval(self.code, scope)
        except Exception as error:
            raise ValueError(
                f"The term {self.text} cannot be computed on this table. "
                f"{type(error).__name__}: {error}"
            ) from error


def _rows_of(values: Any, kept: Array) -> Any:
    """Return a copy, which the user's function may then change as it likes."""
    values = values.copy() if kept.all() else values[kept].reset_index(drop=True)
    is_nullable = values.ndim == 1 and values.dtype == "boolean"
    return values.astype(bool) if is_nullable and not values.hasnans else values


def _callable(state: dict[str, Any], key: str, function: Any) -> Callable[..., Any]:
    if isinstance(function, np.ufunc):
        return partial(call_ufunc, function)
    if not getattr(function, "__is_stateful_transform__", False):
        return function

    def remembering(data: Any, *args: Any, **options: Any) -> Any:
        is_table = hasattr(data, "columns")
        data = dict(data.items()) if is_table else as_number(data)
        return function(data, *args, _state=state.setdefault(key, {}), **options)

    return remembering


def _name_of_call(node: ast.AST) -> str | None:
    """Return the last name of a call's function: log for np.log(x)."""
    match node:
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)):
            return name
    return None


def _words_in(tree: ast.AST) -> set[str]:
    return {getattr(node, "attr", getattr(node, "id", "")) for node in ast.walk(tree)}


def _code(template: str, *args: ast.expr) -> ast.expr:
    """Build a call of some source code on these arguments."""
    return ast.Call(ast.parse(template, mode="eval").body, list(args), [])


class _Rewriter(ast.NodeTransformer):
    def __init__(self, tree: ast.expr, names: Names) -> None:
        self._names = names
        self.inputs: list[Hashable] = []
        self.reads_missing: set[Hashable] = set()
        self.jumps_in: set[Hashable] = set()
        self._seen: list[Hashable] = []
        #: The arguments of lambdas, and the variables of comprehensions.
        self._bound = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
        self._bound |= {
            node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }

    def input_of(self, node: ast.AST) -> Hashable | None:
        """Return the input that this node is, if it is one."""
        match node:
            case ast.Name(id=name) if name not in self._bound:
                return self._names.column(name)
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
                if (column := self._names.column(str(name))) is None:
                    self._names.refuse(str(name))
                return column
            case ast.Call(func=ast.Name(id="peer_mean")):
                return PeerTerm(self._source_of(node), self._option_of(node, None))
            # The caller's own function of that name comes first.
            case ast.Call(func=ast.Name(id="peer_sum")) if not self._names.is_object(
                "peer_sum", is_called=True
            ):
                source, layer = self._source_of(node), self._option_of(node, None)
                return PeerTerm(source, layer, is_sum=True)
            case ast.Call(func=ast.Name(id="lag")) if self._names.has_waves:
                source, k = self._lagged_in(node), self._option_of(node, 1)
                check_count(f"In {ast.unparse(node)}, the number of waves", k)
                return self._names.column_for(Lag(source, int(k)))
        return None

    def _first_argument(self, call: ast.Call) -> Hashable | None:
        """Return the input that it is, or None for any other expression."""
        if not call.args:
            raise ValueError(f"{ast.unparse(call)} needs a column's name.")
        source = self.input_of(call.args[0])
        if source is None and isinstance(call.args[0], ast.Name):
            self._names.refuse(call.args[0].id)
        return source

    def _source_of(self, call: ast.Call) -> Hashable:
        """Return what a peer term gathers."""
        if (source := self._first_argument(call)) is None:
            text, tree = ast.unparse(call.args[0]), copy.deepcopy(call.args[0])
            expression = Expression.of(text, tree, self._names)
            source = Computed(text, expression, self._names.context())
        inputs = source.expression.inputs if isinstance(source, Computed) else [source]
        if any(isinstance(each, PeerTerm) for each in inputs):
            raise ValueError(
                f"{ast.unparse(call)} has one peer term inside another. Add the inner "
                "one to the table first."
            )
        return source

    def _lagged_in(self, call: ast.Call) -> Hashable:
        source = self._first_argument(call)
        if source is None or isinstance(getattr(source, "source", None), Computed):
            raise ValueError(
                f"lag takes a column's name, or a peer term of one; got "
                f"{ast.unparse(call)}. Lag each column inside the expression, or add "
                "it to the table first."
            )
        return source

    def _option_of(self, call: ast.Call, default: Any) -> Any:
        """Read a second argument, which is a constant or one of the caller's names."""
        keyword = "k" if _name_of_call(call) == "lag" else "layer"
        if unknown := [
            each.arg for each in call.keywords if each.arg not in _KEYWORDS[keyword]
        ]:
            raise ValueError(
                f"In {ast.unparse(call)}, there is no argument {unknown[0]!r}. The "
                f"only one after the column is {keyword}=."
            )
        match [*call.args[1:], *(each.value for each in call.keywords)]:
            case []:
                return default
            case [ast.Name(id=name)] if self._names.is_object(name, is_called=False):
                return self._names.value(name)
            case [ast.Constant(value=value)]:
                return value
        raise ValueError(
            f"Cannot read {ast.unparse(call)}. After the column it takes one constant, "
            "as in peer_mean(age, 'home') or lag(age, 2)."
        )

    def visit(self, node: ast.AST) -> Any:
        if (key := self.input_of(node)) is not None:
            if key not in self.inputs:
                self.inputs.append(key)
            self._seen.append(key)
            return ast.parse(f"_inputs[{self.inputs.index(key)}]", mode="eval").body
        first = len(self._seen)
        reads_missing = self._reads_missing(node)
        jumps = _jumps(node)
        rewritten = super().visit(node)
        if reads_missing:
            self.reads_missing.update(self._seen[first:])
        if jumps:
            self.jumps_in.update(self._seen[first:])
        return rewritten

    def _reads_missing(self, node: ast.AST) -> bool:
        if not isinstance(node, ast.Call):
            return False
        name, words = _name_of_call(node), set()
        for argument in (*node.args, *node.keywords):
            words |= _words_in(argument)
        if name in ("replace", "map") and words & _MISSING_VALUES:
            return True
        if name not in ("apply", "map", "pipe", "transform"):
            words = set()
        # The caller's own function is judged by the names that its code uses.
        for word in [name or "", *words]:
            if self._names.is_object(word, is_called=True):
                code = getattr(self._names.value(word), "__code__", None)
                words |= set(getattr(code, "co_names", ()))
        return bool({name, *words} & _READS_MISSING)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        is_known = node.id in self._bound or hasattr(builtins, node.id)
        if not (self._names.is_object(node.id, is_called=False) or is_known):
            self._names.refuse(node.id)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id in ("np", "pd", "contr"):
            owner = node.value.id
            if self._names.is_object(owner, is_called=False) and hasattr(
                self._names.value(owner), node.attr
            ):
                return node  # even beside a column of that name
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        key = ast.unparse(node)
        if isinstance(node.func, ast.Name):
            name = node.func.id  # a function, even beside a column of that name
            is_known = name in self._bound or hasattr(builtins, name)
            if not (self._names.is_object(name, is_called=True) or is_known):
                raise ValueError(f"The formula calls {name!r}, which is not defined.")
        else:
            node.func = self.visit(node.func)
        return ast.Call(
            _code("_callable", ast.Constant(key), node.func),
            [self.visit(each) for each in node.args],
            [self.visit(each) for each in node.keywords],
        )

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if (name := type(node.op).__name__) not in OPERATORS:
            return node
        return _code(f"_operators[{name!r}]", node.left, node.right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if (name := type(node.op).__name__) not in OPERATORS:
            return node
        return _code(f"_operators[{name!r}]", node.operand)


def _jumps(node: ast.AST) -> bool:
    if isinstance(node, ast.BinOp):
        return isinstance(node.op, ast.FloorDiv | ast.Mod)
    return isinstance(node, ast.Compare) or _name_of_call(node) in _ROUNDING
