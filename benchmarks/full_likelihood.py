"""Both likelihoods on a real network. Run: python -m benchmarks.full_likelihood"""

import warnings
from functools import partial

import numpy as np

from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import PeerGroupLogisticRegression
from peerlogit.inference import simulate
from tests import real_data

if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="__main__")  # one village has two modes
    print_header("data", "likelihood", "fit", "β", "simulated rate", "observed")
    X, y, H = real_data.network("microfinance")
    for likelihood in ("pseudo", "full"):
        model = PeerGroupLogisticRegression(
            interaction="pairwise", fit_degree=True, likelihood=likelihood
        )
        seconds = timed(partial(model.fit, X, y, H))[0]
        rates = (
            np.mean(each == model.classes_[1]) for each in (simulate(model, X, 100), y)
        )
        cells = duration(seconds), f"{model.beta_:.4f}", *(f"{r:.1%}" for r in rates)
        print_row("microfinance", likelihood, *cells)
