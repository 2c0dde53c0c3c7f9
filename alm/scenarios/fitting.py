"""Fits the lognormal and two-regime models to market history by maximum likelihood."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import scipy

from alm.errors import InputError, SolverError, require_known
from alm.scenarios.history import History
from alm.scenarios.history_returns import Returns, averaging
from alm.scenarios.lognormal import Lognormal, TwoRegime
from alm.spec import Array

MODELS = {"lognormal": 2, "two-regime": 6}
"""The models that can be fitted, with their numbers of parameters."""


@dataclass(frozen=True)
class Fit:
    """A fitted generator, with its likelihood and any warnings about the data."""

    generator: Lognormal | TwoRegime
    log_likelihood: float
    observations: int
    notes: tuple[str, ...]

    @property
    def aic(self) -> float:
        """Akaike's criterion. Lower is better."""
        return 2 * MODELS[self.generator.model] - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which asks more of each parameter. Lower is better."""
        return MODELS[self.generator.model] * math.log(self.observations) - 2 * self.log_likelihood


def fit(history: History, model: str = "lognormal") -> Fit:
    """Fit "lognormal" or "two-regime" to the log returns of a history."""
    require_known("model", "model", [model], MODELS)
    returns = history.read()
    logs, per_year = np.log1p(returns.values), returns.steps_per_year
    if len(logs) < 5 * MODELS[model] or logs.std() < 1e-12:
        raise InputError(
            f"The {model} model needs at least {5 * MODELS[model]} returns that vary, "
            f"and the history has {len(logs)}."
        )
    mean, sd = float(logs.mean()), float(logs.std())
    generator: Lognormal | TwoRegime
    if model == "lognormal":
        generator = _lognormal(mean * per_year, sd * math.sqrt(per_year), len(logs) / per_year)
        likelihood = -len(logs) * (math.log(2 * math.pi) + 1) / 2
    else:
        means, sds, switch, likelihood = _fit_two_regimes((logs - mean) / sd)
        drifts, volatilities = (mean + sd * means) * per_year, sd * sds * math.sqrt(per_year)
        generator = _two_regime(drifts, volatilities, switch, returns)
    likelihood -= len(logs) * math.log(sd)  # both were fitted to standardised returns
    averaged = averaging(returns, "this fit will underprice guarantees.")
    return Fit(generator, likelihood, len(logs), (*returns.notes, *averaged))


def _lognormal(log_mean: float, volatility: float, years: float) -> Lognormal:
    try:
        return Lognormal(log_mean=log_mean, volatility=volatility)
    except InputError:
        raise InputError(
            f"The history's {years:.3g} years give a mean log return of {log_mean:.0%} a year and a "
            f"volatility of {volatility:.0%}, which is beyond what the lognormal model can "
            "project. Use a longer history, or check column, values and unit."
        ) from None


def _two_regime(drifts: Array, volatilities: Array, switch: Array, returns: Returns) -> TwoRegime:
    try:
        return TwoRegime(
            log_mean=tuple(drifts),
            volatility=tuple(volatilities),
            switch=tuple(switch),
            steps_per_year=returns.steps_per_year,
        )
    except InputError:
        wild = int((abs(drifts) + 2 * volatilities).argmax())
        count = len(returns.values)
        held = max(1, round(count * switch[1 - wild] / switch.sum()))
        cause = "has collapsed onto" if 5 * held <= count else "is too extreme to project, on"
        raise SolverError(
            f"The two-regime fit failed: one regime {cause} about {held} of the {count} returns "
            f"(log_mean {drifts[wild]:.2f} a year, volatility {volatilities[wild]:.2f}). Use a "
            "longer history, or the lognormal model."
        ) from None


_LOWEST_SD = 0.05  # of the overall sd: the likelihood grows without limit as a regime's sd falls


def _fit_two_regimes(z: Array) -> tuple[Array, Array, Array, float]:
    """Means, sds, switching chances and the log likelihood, with the calmer regime first."""

    def unpack(x: Array) -> tuple[Array, Array, Array]:
        return x[0:2], np.exp(x[2:4]), scipy.special.expit(x[4:6])

    def cost(x: Array) -> float:
        return -_log_likelihood(z, *unpack(x))

    bounds = [(-10, 10)] * 2 + [(math.log(_LOWEST_SD), 3)] * 2 + [(-12, 12)] * 2
    solutions: list[Any] = [
        scipy.optimize.minimize(
            cost, [0.1, fall, -0.3, 0.5, leave, leave + 1.5], bounds=bounds, options={"ftol": 1e-13}
        )
        for fall, leave in product((-1.0, -0.2), (-4.0, -2.0))
    ]
    sound = [s for s in solutions if np.exp(s.x[2:4]).min() > 1.01 * _LOWEST_SD and s.status != 1]
    if not sound:
        raise SolverError("The two-regime fit failed: one regime shrinks onto a few returns.")
    best = min(sound, key=lambda solution: solution.fun)
    means, sds, switch = unpack(best.x)
    order = np.argsort(sds)
    return means[order], sds[order], switch[order], -float(best.fun)


def _log_likelihood(z: Array, means: Array, sds: Array, switch: Array) -> float:
    """Hamilton's filter, started from the chain's long-run chances."""
    densities = np.exp(-0.5 * ((z[:, None] - means) / sds) ** 2) / (sds * math.sqrt(2 * math.pi))
    leave_first, leave_second = switch.tolist()
    first = leave_second / (leave_first + leave_second)
    total = 0.0
    for in_first, in_second in (densities + 1e-300).tolist():
        density = first * in_first + (1 - first) * in_second
        total += math.log(density)
        first *= in_first / density
        first = first * (1 - leave_first) + (1 - first) * leave_second
    return total
