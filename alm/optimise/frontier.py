"""The convex programs that mix strategies. Each is built once, and solved again for every λ."""

import warnings
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np

from alm.errors import SolverError
from alm.estimates import value_at_risk
from alm.optimise.search import onto_bounds
from alm.spec import Array

_HUGE = 1e100  # as good as any larger λ, and its products do not overflow


class Frontier(ABC):
    """Minimise risk - λ·mean, with the mean at or above a target, over weights within bounds.

    Profits are divided by `scale` inside, so that the solver's tolerances suit any unit of money.
    """

    power: int
    """The power of money in which the risk is measured."""
    steepest: float
    """The most that the scaled risk can change for each unit of weight moved between strategies."""

    def __init__(self, means: Array, lower: Array, upper: Array, scale: float) -> None:
        self.means, self._bounds, self._scale = means, (lower, upper), scale or 1.0
        self._weights = cp.Variable(len(means))
        self._rewards, self._target = cp.Parameter(len(means)), cp.Parameter()
        self._floor = (means - means.min()) / self._scale @ self._weights >= self._target
        self._problem: Any = None

    @property
    def highest_mean(self) -> float:
        """The mean when all free weight goes to the most profitable strategies."""
        lower, upper = self._bounds
        order = np.argsort(-self.means)
        filled = np.minimum((upper - lower)[order].cumsum(), 1 - lower.sum())
        return float(self.means @ lower + self.means[order] @ np.diff(filled, prepend=0))

    def _rewards_at(self, trade_off: float) -> Array:
        """λ times each strategy's mean, kept to a size that the solver can weigh against the risk.

        Take the last strategy that the highest-mean mix gives weight to. One whose reward differs
        from that one's by more than `steepest` is at a bound, so a larger difference changes nothing.
        """
        lower, upper = self._bounds
        order = np.argsort(-self.means)
        filled = np.searchsorted((upper - lower)[order].cumsum(), 1 - lower.sum())
        last = order[min(int(filled), len(order) - 1)]
        leads = (self.means - self.means[last]) / self._scale
        rewards = (min(trade_off, _HUGE) * leads).clip(-2 * self.steepest, 2 * self.steepest)
        return np.asarray(rewards - rewards.min())

    def solve(self, trade_off: float = 0.0, target: float | None = None) -> tuple[Array, float]:
        """The best weights, and the λ that would give them with no target."""
        unit = self._scale ** (self.power - 1)
        self._rewards.value = self._rewards_at(trade_off / unit)
        self._target.value = -1.0 if target is None else (target - self.means.min()) / self._scale
        weights = self._minimise()
        implied = 0.0 if target is None else round(float(self._floor.dual_value), 7) * unit
        lower, upper = self._bounds
        upper = np.where(weights - lower < 1e-6, lower, upper)  # the solver stops just inside
        return onto_bounds(weights[None], lower, upper)[0], trade_off + implied

    @abstractmethod
    def _minimise(self) -> Array:
        """The best weights for the parameters as they stand."""

    def _build(self, risk: Any, *constraints: Any) -> None:
        weights, (lower, upper) = self._weights, self._bounds
        self._problem = cp.Problem(
            cp.Minimize(risk - self._rewards @ weights),
            [cp.sum(weights) == 1, weights >= lower, weights <= upper, self._floor, *constraints],
        )

    def _run(self) -> Array:
        for tolerance in (1e-11, 1e-8):
            settings = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
            with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
                self._problem.solve(solver=cp.CLARABEL, **settings)
                if self._problem.status == cp.OPTIMAL:
                    return np.asarray(self._weights.value)
        raise SolverError(f"The mix of strategies was not solved: {self._problem.status}.")


class MeanVariance(Frontier):
    """Brennan and Schwartz's (1979) program: q'Σq - λ·q'mean. Σ = FF' may be singular."""

    power = 2
    steepest = 4.0  # no scaled covariance is beyond ±1

    def __init__(self, means: Array, covariance: Array, lower: Array, upper: Array) -> None:
        super().__init__(means, lower, upper, float(np.sqrt(covariance.diagonal().max())))
        values, vectors = np.linalg.eigh(covariance / self._scale**2)
        factor = vectors * np.sqrt(values.clip(0))
        self._build(cp.sum_squares(factor.T @ self._weights))

    def _minimise(self) -> Array:
        return self._run()


class MeanCVaR(Frontier):
    """The CVaR of the loss - λ·mean, by cutting planes (Künzi-Bay and Mayer 2006).

    The CVaR is the largest mean loss over any set of paths of the tail's size. Each round adds the
    worst set for the latest weights, so the program's size does not grow with the paths.
    """

    power = 1

    def __init__(self, profits: Array, level: float, lower: Array, upper: Array) -> None:
        super().__init__(profits.mean(axis=1), lower, upper, float(profits.std(axis=1).max()))
        self._losses, self._level = (self.means.min() - profits) / self._scale, level
        self.steepest = float(np.ptp(self._losses, axis=0).max()) or 1.0
        self._risk = cp.Variable()
        self._found = [self._cut(corner) for corner in np.eye(len(profits))]
        self._cuts: Any = None

    def _cut(self, weights: Array) -> Array:
        """Each strategy's mean loss over the paths on which this blend does worst."""
        losses = weights @ self._losses
        threshold = value_at_risk(losses, self._level)
        beyond, at = losses > threshold, losses == threshold
        size = len(losses) * (1 - self._level)
        rest = (size - beyond.sum()) * self._losses[:, at].mean(axis=1)
        return np.asarray((self._losses[:, beyond].sum(axis=1) + rest) / size)

    def _minimise(self) -> Array:
        for _ in range(5000):
            if self._cuts is None or self._cuts.shape[0] < len(self._found):
                self._cuts = cp.Parameter((2 * len(self._found) + 50, len(self.means)))
                self._build(self._risk, self._cuts @ self._weights <= self._risk)
            self._cuts.value = np.resize(self._found, self._cuts.shape)
            weights = self._run()
            cut = self._cut(weights)
            if cut @ weights <= (self._cuts.value @ weights).max() + 1e-7:
                return weights
            self._found.append(cut)
        raise SolverError("The mean-CVaR mix did not converge in 5,000 rounds.")
