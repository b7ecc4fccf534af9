"""Migrations from what earlier releases stored to today's formats.

Each takes an object's pickled state, and returns the state that today's code would have
saved. They may use any package's private parts. Importing this package registers them
with ``utils.upgraded``, so no other package names it.

Pickles also name the modules of their classes, so none of those may move. If one must,
leave a module at the old path that imports the class from the new one.
"""

from peerlogit._compat import _formulas, _models, _results
from peerlogit.estimator import PeerGroupClassifier, PeerGroupLogisticRegression
from peerlogit.formula._held_table import HeldTable
from peerlogit.formula._transformer import FormulaTransformer
from peerlogit.hypergraph import Hypergraph
from peerlogit.inference.results import Report
from peerlogit.utils import register_migration

register_migration(Hypergraph, lambda _, state: _models.rows(state))
register_migration(
    PeerGroupLogisticRegression, lambda _, state: _models.linear_model(state)
)
register_migration(PeerGroupClassifier, lambda _, state: _models.any_classifier(state))
register_migration(FormulaTransformer, lambda _, state: _formulas.transformer(state))
register_migration(HeldTable, lambda _, state: _formulas.people(state))
register_migration(Report, _results.result)
