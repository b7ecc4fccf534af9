"""Markov chains: the Gibbs sweep, its mixing, and perfect sampling."""
