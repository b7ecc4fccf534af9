"""A ``PeerGroupClassifier`` in two parts: covariates' scores, and a head on top."""
