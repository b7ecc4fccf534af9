"""Hypergraphs and the two estimators."""

from dataclasses import fields

import numpy as np

from peerlogit.estimator import PeerGroupClassifier, PeerGroupLogisticRegression
from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator.heads._linear_head import LinearHead
from peerlogit.estimator.urn._head import UrnHead
from peerlogit.estimator.urn._windows import Windows
from peerlogit.model import UNKNOWN, outcomes_of
from peerlogit.utils import HYPERGRAPH_FORMAT, MODEL_FORMAT, State, check_format

_ATTRIBUTES_AFTER_FORMAT_1 = {
    "likelihood_": "pseudo",
    "log_likelihood_": None,
    "sigma_": 0.0,
    "group_effects_": np.zeros(0),
}


def rows(state: State) -> State:
    """Migrate a hypergraph, or the rows of a model."""
    check_format("hypergraph", state["format"], HYPERGRAPH_FORMAT)
    if state["format"] == 1:  # it kept only the last selection
        parent = state["parent"]
        return state | {"ancestors": () if parent is None else (parent,)}
    return state


def linear_model(state: State) -> State:
    check_format("model", state.pop("format"), MODEL_FORMAT)
    state = PeerGroupLogisticRegression().get_params() | state
    if "_memory" in state:  # the record's key in formats 1 to 3
        state["_record"] = state.pop("_memory")
    if "_record" in state:
        state = _ATTRIBUTES_AFTER_FORMAT_1 | state
        state["_record"] = _record(state["_record"])
    return state


def any_classifier(state: State) -> State:
    found = state.pop("format")
    check_format("model", found, MODEL_FORMAT)
    state = PeerGroupClassifier().get_params() | state
    if "_record" in state and found < 5:
        state = {"crosses_": []} | state
        state["_head"] = _head(state.pop("_urn", None), state.pop("_peer_model"))
        record = _record(state["_record"])
        record["row_hashes"] = record["scores"]  # which is where they were kept
        kept = {field.name for field in fields(FittedRows)}
        state["_record"] = {name: record[name] for name in kept & record.keys()}
    return state


def _head(urn: State | None, model: PeerGroupLogisticRegression) -> tuple[str, State]:
    """Formats 2 to 4 held an urn, or else an estimator that had read the scores."""
    if urn is not None:
        return UrnHead.kind, _urn(urn)
    fit = model._linear_fit()
    return LinearHead.kind, LinearHead(fit.record, fit).to_state()


def _urn(state: State) -> State:
    """Format 4 had one set of coefficients, and knew later labels by their hashes."""
    fitted, *updates = state["segments"]
    no_keys = np.zeros(0, dtype=np.uint64)
    groups = np.concatenate(
        [fitted["groups"][:0], *(each["groups"] for each in updates)]
    )
    persons = np.unique(
        np.concatenate([no_keys, *(each["persons"] for each in updates)])
    )
    urn = state["urn"] | {
        "age": 0.0,
        "own": state["own"],
        "windows": tuple(Windows.none()),
        "of_recent": np.zeros(0),
    }
    register = {
        "groups": [{"labels": (), "hashes": np.unique(each)} for each in groups.T],
        "ids": {"labels": (), "hashes": persons},
        "recogniser": {"times": None, "later": None, "hashes": persons},
    }
    return state | {"urns": [urn], "register": register}


def _record(state: State) -> State:
    """Migrate a ``TrainingRecord``. Its later fields have defaults of their own."""
    state = {"group_columns": {}} | state | {"rows": rows(state["rows"])}
    if "signs" in state:  # format 1
        state["outcomes"] = outcomes_of(state.pop("signs"))
        state["terms"] = {"interaction": state.pop("interaction")}
    if "hidden_scores" in state:  # formats 1 and 2, which kept few rows' scores
        scores, hidden = state.pop("row_scores"), state.pop("hidden_scores")
        state["index_was_default"] = scores is not None
        if scores is None:
            scores = np.full((len(state["outcomes"]), *hidden.shape[1:]), np.nan)
            scores[state["outcomes"] == UNKNOWN] = hidden
        state["scores"] = scores
    if isinstance(state["fault"], str):  # formats 1 to 3
        state["fault"] = _fault(state["fault"])
    return state


def _fault(message: str) -> tuple[str, str] | None:
    """Find a fault's kind, where only its words were kept."""
    if message.startswith("Separation"):
        return message, "separation"
    if message.startswith("beta"):
        return message, "identification"
    return (message, "convergence") if message else None
