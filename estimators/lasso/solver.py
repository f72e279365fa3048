"""Proximal Newton for the lasso (Lee, Sun and Saunders 2014; Friedman et al. 2010).

Fits that differ only in their weights, such as the folds of a cross-validation, advance
together. They share one copy of the columns, and one matrix product gives all their gradients.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.lasso.kernels import kkt_violation, newton_steps
from estimators.lasso.losses import Loss

MAX_NEWTON_STEPS = 60
MAX_HALVINGS = 60
# Keeps the quadratic model bounded where the loss is flat or linear.
MIN_CURVATURE = 1e-10


@dataclass(frozen=True)
class Problem:
    """Minimise sum_i w_i loss(y_i, offset_i + x_i'b) / sum_i w_i + penalty sum_j f_j |b_j|.

    `columns` has one row a coefficient, the intercept's ones first. `factors` are the f_j: by
    default 0 for the intercept and 1 for the others.
    """

    loss: Loss
    columns: Floats
    target: Floats
    weights: Floats
    offset: Floats | float = 0.0
    factors: Floats | None = None

    @property
    def penalty_factors(self) -> Floats:
        if self.factors is not None:
            return self.factors
        return np.append(0.0, np.ones(len(self.columns) - 1))

    def curvature(self, coef: Floats) -> Floats:
        """Each row's weight in the Hessian at `coef`."""
        second = self.loss.evaluate(self.target, self.offset + coef @ self.columns)[2]
        return self.weights * second / self.weights.sum()


class Solver:
    """The warm-started fits of a problem, one for each row of the mask `training`."""

    def __init__(self, problem: Problem, training: Mask | None = None, start: Floats | None = None):
        self.problem = problem
        weights = np.atleast_2d(problem.weights if training is None else problem.weights * training)
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        self.factors = problem.penalty_factors
        offset = np.broadcast_to(problem.offset, weights.shape)
        self.floor = problem.loss.floor(problem.target, self.weights, offset)
        self.coef = np.zeros((len(weights), len(problem.columns)))
        if start is None:
            self.coef[:, 0] = problem.loss.intercept(problem.target, self.weights, offset)
            self._evaluate(offset + self.coef[:, :1])
        else:
            self.coef[:] = start
            self._evaluate(offset + self.coef @ problem.columns)
        self._differentiate()

    def solve(self, penalty: float, tolerance: float) -> bool:
        """Meet the KKT conditions within `tolerance`. Return False if a fit has no minimum."""
        penalties = penalty * self.factors
        for step in range(MAX_NEWTON_STEPS):
            violation = kkt_violation(self.gradient, self.coef, penalties)
            if not (violation > tolerance).any():
                return True
            # Far from the solution the quadratic model is rough, so solve it roughly. Small
            # steps can add up on collinear columns, so each further attempt asks for more.
            inner_tolerance = np.maximum(0.05 * violation, tolerance / (1 + step))
            proposal, shift = self.coef.copy(), np.zeros_like(self.eta)
            newton_steps(
                self.problem.columns,
                self.weights * np.maximum(self._second, MIN_CURVATURE),
                self.gradient,
                penalties,
                violation > 0.5 * tolerance,
                inner_tolerance,
                proposal,
                shift,
            )
            if not self._line_search(proposal, shift, penalties):
                return False
            self._differentiate()
        return False

    def _line_search(self, proposal: Floats, shift: Floats, penalties: Floats) -> bool:
        coef, eta = self.coef, self.eta
        before = self._mean_loss + np.abs(coef) @ penalties
        for _ in range(MAX_HALVINGS):
            self._evaluate(eta + shift)
            after = self._mean_loss + np.abs(proposal) @ penalties
            worse = ~(after <= before + 1e-13 * (1 + np.abs(before)))
            if not worse.any():
                self.coef = proposal
                return bool((after >= self.floor - 1e-9).all())
            proposal[worse] = 0.5 * (proposal[worse] + coef[worse])
            shift[worse] *= 0.5
        return False

    def _evaluate(self, eta: Floats) -> None:
        self.eta = eta
        self.losses, self._first, self._second = self.problem.loss.evaluate(
            self.problem.target, eta
        )
        self._mean_loss = np.vecdot(self.weights, self.losses)

    def _differentiate(self) -> None:
        self.gradient = (self.weights * self._first) @ self.problem.columns.T
