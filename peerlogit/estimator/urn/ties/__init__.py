"""The urn on a hypergraph: counts of known outcomes, near and far."""
