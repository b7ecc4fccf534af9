"""One fold's fit of the user's classifier, with its seed and the rows' weights."""

from inspect import signature
from typing import Any

from sklearn import get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from peerlogit.utils import Array, warn


def fit_fold(
    estimator: Any, X: Any, y: Array, weights: Array | None, seed: int
) -> tuple[Any, bool]:
    """Return the fit, and whether it had to do without weights that it may want."""
    if weights is None or _declines_weights(estimator):
        return _prepared(estimator, seed).fit(X, y), False
    if name := _weight_parameter(estimator):
        try:
            return _prepared(estimator, seed).fit(X, y, **{name: weights}), False
        except (TypeError, ValueError) as error:
            # Only its own fit knows whether a wrapper can pass them on.
            if "sample_weight" not in str(error) and "routing" not in str(error):
                raise
    return _prepared(estimator, seed).fit(X, y), True


def warn_of_unused_weights(estimator: Any) -> None:
    warn(
        f"This {type(estimator).__name__} takes no sample weights, so they weigh only "
        "the fit beside the peers. Use a classifier that does, or estimator=None. One "
        "that wraps another may need scikit-learn's metadata routing."
    )


def _declines_weights(estimator: Any) -> bool:
    """Tell whether, under metadata routing, the user has asked for none."""
    if not get_config()["enable_metadata_routing"]:
        return False
    if get_routing_for_object(estimator).consumes("fit", ["sample_weight"]):
        return False
    parts = (get_routing_for_object(each) for each in (estimator, *_inside(estimator)))
    requests = (getattr(getattr(each, "fit", None), "requests", {}) for each in parts)
    return any(each.get("sample_weight") is False for each in requests)


def _inside(estimator: Any) -> list[Any]:
    return [each for each in estimator.get_params().values() if hasattr(each, "fit")]


def _weight_parameter(estimator: Any) -> str | None:
    """Name the argument by which a classifier's fit takes sample weights."""
    if not get_config()["enable_metadata_routing"]:
        if isinstance(estimator, Pipeline):
            step, last = estimator.steps[-1]
            inner = _weight_parameter(last)
            return inner and f"{step}__{inner}"
        if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):  # a search
            return _weight_parameter(estimator.estimator)
    takes_any = any(
        each.kind is each.VAR_KEYWORD
        for each in signature(estimator.fit).parameters.values()
    )
    takes_them = takes_any or has_fit_parameter(estimator, "sample_weight")
    return "sample_weight" if takes_them else None


def _prepared(estimator: Any, seed: int) -> Any:
    """Clone an estimator, and seed whatever in it has no seed of its own."""
    estimator, changes = clone(estimator), dict[str, Any]()
    for name, value in estimator.get_params().items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            changes[name] = seed % 2**32
        if name.endswith("decision_function_shape"):  # a score for each class, not pair
            changes[name] = "ovr"
    return estimator.set_params(**changes)
