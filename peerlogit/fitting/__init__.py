"""The likelihoods, the penalty, the solvers and EM: arrays in, arrays out."""
