"""A formula's step, and its people.

Format 2 filled each missing value with its column's median or mode, and made text a
category, before any expression saw them. Its coefficients belong to those columns, so
an old model goes on doing the same until it is fitted again.
"""

from typing import Any

import numpy as np

from peerlogit.formula._parsing import Parsed
from peerlogit.formula._storage import table_to_state
from peerlogit.formula.terms._design import FormulaDesign
from peerlogit.formula.terms._inputs import Context, filled_before_terms
from peerlogit.formula.terms._peer_terms import PeerTerm
from peerlogit.hypergraph import Hypergraph
from peerlogit.utils import MODEL_FORMAT, check_format, first_few, warn

_WEIGHTS, _OTHER_COLUMNS = "(sample weight)", "(the other columns)"


def people(state: dict[str, Any]) -> dict[str, Any]:
    if "rest" not in state:  # only format 2 has it, beside a pandas table
        return state
    del state["rest"]
    table, groups = state["table"], state["groups"]
    if _WEIGHTS in table:
        state["weights"] = table[_WEIGHTS].to_numpy()
    if groups and len(state["hypergraph"].layer_names) == len(groups):
        labels = {name: table[name] for name in groups}
        state["hypergraph"] = Hypergraph.from_groups(labels)  # with its groups of one
    table = table.drop(columns=[_WEIGHTS, _OTHER_COLUMNS], errors="ignore")
    return state | {"table": table_to_state(table)}


def transformer(state: dict[str, Any]) -> dict[str, Any]:
    found = state.pop("format", 2)  # the first to have formulas, with no number
    check_format("model", found, MODEL_FORMAT)
    if found == 2:
        state = _from_format_2(state)
    if "design_" in state and found < 4:
        state["weights_"] = state["people_"].weights
        state.pop("outcome_state_", None)  # which the people's table gives again
    return state


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Learn the design again from the stored table, and check that it is the same."""
    table = state["people"].table
    parsed = state["parsed"] = Parsed.of(
        state["formula"], list(table.columns), len(table), state["parsed"].scope
    )
    if "spec_" not in state:  # it was not fitted
        return state
    spec = state.pop("spec_")
    names = state.pop("columns_")
    levels = state.pop("levels_")
    fills = {
        name: (
            typical.item() if isinstance(typical, np.generic) else typical,
            levels[name].categories.tolist() if name in levels else None,
        )
        for name, typical in state.pop("typical_").items()
    }
    people = state["people_"]
    table, rows = people.table, np.arange(len(people.table))
    context = Context.of_everyone(people, filled_before_terms(table, fills), fills)
    inputs = context.inputs(parsed.sides.inputs)
    design, values = FormulaDesign.learn(parsed, inputs, np.ones(len(rows), dtype=bool))
    matrix = design.filled(design.columns(values, len(rows)))
    if differing := _differing(design, matrix, spec, names, parsed, context):
        warn(
            f"This model was saved by peerlogit 0.2.0, which computed "
            f"{first_few(differing)} wrongly, as by an overflow of narrow integers. "
            "Its coefficients do not fit the right values, so fit it again."
        )
    if len(design.names) == len(names):
        design.names = names
    return state | {
        "design_": design.to_state(),
        "format_2_fills_": fills,
        "rows_": rows,
    }


def _differing(
    design: FormulaDesign,
    matrix: Any,
    spec: Any,
    names: list[str],
    parsed: Parsed,
    context: Context,
) -> list[str]:
    """Name the columns that formulaic, as 0.2.0 called it, computes otherwise."""
    frame = context.frame.reset_index(drop=True)
    for name, column in context.for_peers.items():
        if column.dtype.kind in "iu" and not column.hasnans:
            frame[name] = column.to_numpy()  # as narrow as it was

    def peer_mean(column: Any, layer: str | None = None) -> Any:
        means = context.input(PeerTerm(column.name, layer))
        return means if means.ndim == 1 else dict(means.items())

    scope = parsed.scope | {"peer_mean": peer_mean}
    old = spec.get_model_matrix(frame, context=scope, na_action="ignore")[names]
    if old.shape != matrix.shape:
        return names
    is_same = np.isclose(old.to_numpy(float), matrix, 1e-5, 1e-5).all(axis=0)
    return [name for name, same in zip(names, is_same, strict=True) if not same]
