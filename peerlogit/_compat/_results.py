"""The results of summarize, the effects and the checks."""

from typing import Any

import numpy as np

from peerlogit.diagnostics import GoodnessOfFit
from peerlogit.inference import MarginalEffects, Spillover, Summary, TreatmentEffects
from peerlogit.inference.results import CLASS_NOT_RECORDED, Report
from peerlogit.utils import RESULT_FORMAT, check_format


def result(owner: Report, state: dict[str, Any]) -> dict[str, Any]:
    # Formats 1 and 2 carried no number, and only the second had a positive class.
    found = state.pop("format", 2 if "positive_class" in state else 1)
    check_format("result", found, RESULT_FORMAT)
    if found == 1:
        state["positive_class"] = None
        state["notes"] = (*state["notes"], CLASS_NOT_RECORDED)
    if found < 4 and isinstance(owner, TreatmentEffects):
        state |= _unknown_means(len(state["shares"]))
    return _later_fields(owner, state) | state if found < 3 else state


def _unknown_means(n_shares: int) -> dict[str, Any]:
    """Return what format 4 added to a treatment's effects."""
    fields: dict[str, Any] = {"_baseline": 0.0}
    for name in ("untreated", "treated"):
        fields[name] = np.full(n_shares, np.nan)
        fields[f"{name}_conf_int"] = np.full((n_shares, 2), np.nan)
    return fields


def _later_fields(owner: Report, state: dict[str, Any]) -> dict[str, Any]:
    """Return values for the fields that a result of format 1 or 2 may lack."""
    match owner:
        case Summary():
            count = len(state["estimate"])
            return {
                "df": None,
                "replicates": None,
                "log_likelihood": None,
                "_sample": None,
                "_is_beta": np.arange(count) >= count - state.get("_n_betas", 0),
                "_is_sigma": np.zeros(count, dtype=bool),
                "_unit": 2.0,
                "_scale": "±1",
                "_is_percentile": False,
                "_n_identified": count,
                "_of_model": None,
                "_of_typical_score": None,
            }
        case MarginalEffects():
            unknown = np.full((len(state["names"]), 2), np.nan)
            return {
                "direct_conf_int": unknown,
                "indirect_conf_int": unknown,
                "total_conf_int": unknown,
                "multiplier_conf_int": np.full(2, np.nan),
                "level": 0.95,
            }
        case Spillover():
            unknown = np.full((len(state["total"]), 2), np.nan)
            return {"total_conf_int": unknown, "level": 0.95, "_weights": None}
        case GoodnessOfFit():
            return {"_reference": state["simulated"]}
    return {}
