"""Migrations from what earlier releases stored to today's formats.

Each takes an object's pickled state, and returns the state that today's code would have
saved. They may use any package's private parts, and only ``utils.upgraded`` calls them.

Pickles also name the modules of their classes, so none of those may move. If one must,
leave a module at the old path that imports the class from the new one.
"""

from typing import Any

from peerlogit._compat import _formulas, _models, _results
from peerlogit.estimator import PeerGroupClassifier, PeerGroupLogisticRegression
from peerlogit.formula._people import People
from peerlogit.formula._transformer import FormulaTransformer
from peerlogit.hypergraph import Hypergraph
from peerlogit.inference.results import Report


def upgrade(owner: object, state: dict[str, Any]) -> dict[str, Any]:
    """Migrate the state that is being loaded into ``owner``. It may be changed."""
    match owner:
        case Hypergraph():
            return _models.rows(state)
        case PeerGroupLogisticRegression():
            return _models.linear_model(state)
        case PeerGroupClassifier():
            return _models.any_classifier(state)
        case FormulaTransformer():
            return _formulas.transformer(state)
        case People():
            return _formulas.people(state)
        case Report():
            return _results.result(owner, state)
    raise TypeError(f"{type(owner).__name__} has no stored format.")
