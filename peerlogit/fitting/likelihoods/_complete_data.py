"""Fitting a pseudo-likelihood to outcomes that are all known, or all filled in."""

from typing import Protocol

from peerlogit.fitting._problem import Problem
from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.solvers._solution import Optimum, Solution
from peerlogit.fitting.solvers._solver import Solver
from peerlogit.utils import Array


class PseudoLikelihood(Protocol):
    """A kind of pseudo-likelihood, on one problem."""

    problem: Problem

    def loss(self, node_outcomes: Array, field: Array) -> Loss: ...

    def solve(
        self, solver: Solver, loss: Loss, field: Array, start: Array
    ) -> Solution: ...


class PlainFit:
    """The product of each row's law given the rest."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def loss(self, node_outcomes: Array, field: Array) -> Loss:
        return self.problem.loss(field)

    def solve(self, solver: Solver, loss: Loss, field: Array, start: Array) -> Solution:
        return solver.solve(loss, start)


def refit(
    kind: PseudoLikelihood, solver: Solver, node_outcomes: Array, start: Array
) -> Optimum:
    field = kind.problem.field(node_outcomes)
    loss = kind.loss(node_outcomes, field)
    return Optimum(kind.solve(solver, loss, field, start), field, loss=loss)
