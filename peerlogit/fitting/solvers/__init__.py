"""Projected gradient descent and its variants, behind ``Solver``."""
