"""The annotations hold for a user's own script."""

import pytest

from tests.test_docs import EXAMPLE, PAGES

SCRIPT = """
from typing import assert_type

from peerlogit import Hypergraph, PeerGroupClassifier, PeerGroupLogisticRegression
from peerlogit.datasets import make_peer_classification
from peerlogit.inference import simulate, summarize

X, y, H = make_peer_classification(4)
assert_type(H, Hypergraph)
_, _, H, truth = make_peer_classification(4, return_params=True)
truth["beta"]

H = Hypergraph.from_groups(["a", "a", None, "b"])
H = Hypergraph.from_groups({"home": [1, 1, None, 2]}, sizes=[3, 3, None, 2])
H = Hypergraph.from_memberships(["a", None], [0, 1], nodes=4)
model = PeerGroupLogisticRegression().fit(X, [1, 0, None, 1], H)
model.predict_proba(X, outcomes=["yes", None, None, None])
simulate(model, X, outcomes=[1, None, None, None])
summarize(model, X, cluster=["a", "b", "a", "b"], strata=[1, 1, 2, 2])
PeerGroupClassifier(groups=0).fit([["a"], [None]], ["no", None]).update([["b"]], [None])
"""


@pytest.mark.slow
def test_mypy_accepts_a_users_script_and_the_manuals_code(tmp_path):
    api = pytest.importorskip("mypy.api")
    (tmp_path / "script.py").write_text(SCRIPT, "utf-8")
    for at, page in enumerate(PAGES):
        code = "".join(each[0] for each in EXAMPLE.findall(page.read_text("utf-8")))
        (tmp_path / f"page_{at}.py").write_text(code, "utf-8")
    report, errors, status = api.run(
        [
            "--config-file=",
            "--ignore-missing-imports",
            "--follow-imports=silent",
            str(tmp_path),
        ]
    )
    assert status == 0, report + errors
