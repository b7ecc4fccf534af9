"""Colouring, Gibbs chains, exact and perfect sampling, and the sampler (private)."""
