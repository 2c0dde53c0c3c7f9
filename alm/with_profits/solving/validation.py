"""Evidence that a chosen mix is not fitted to the noise in its scenarios."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
import scipy
from pydantic import Field

from alm.errors import InfeasibleError, InputError
from alm.estimates import Estimate
from alm.notes import Note, remark, warning
from alm.progress import track
from alm.scenarios.set import ScenarioSet
from alm.scenarios.stream import Source, fresh, hold_out
from alm.spec import Array, Count, Level, Number, Rate, Spec, decimal, unit
from alm.with_profits.projection import Projection
from alm.with_profits.result import Result
from alm.with_profits.solving.problem import Problem, task_of
from alm.with_profits.solving.task import Task


@dataclass(frozen=True)
class ValidationResult:
    """A solution, and how it fares on scenarios that played no part in choosing it."""

    fitted: Result
    """The optimum on the problem's own scenarios, less any that were held out."""
    fresh: Result
    """The same mix on fresh scenarios."""
    gap: Estimate
    """The mean gap in `ce_annual` to each replication's own optimum. It overstates the true gap."""
    gap_bound: float
    """An upper confidence limit on how far `ce_annual` is below the true optimum's."""
    replications: tuple[Result, ...]
    """The optima of the replications."""
    fixed: Result | None
    """Under a dynamic strategy, the best fixed mix on the fresh scenarios."""
    notes: tuple[Note, ...]
    """Warnings."""

    @property
    def dynamic_gain(self) -> Estimate | None:
        """What the dynamic strategy adds to `ce_annual`, out of sample."""
        return None if self.fixed is None else self.fresh.ce_annual - self.fixed.ce_annual


class Validation(Spec):
    """Tests a solution on fresh scenarios, and bounds its optimality gap by replication.

    The bound is that of Mak, Morton and Wood (1999): each replication's own optimum beats the
    chosen mix on its scenarios by an amount whose expectation is at least the true gap.
    """

    count: Annotated[Count, Field(ge=2)] = 20_000
    """How many fresh scenarios to draw."""
    replications: Annotated[Count, Field(ge=2, le=1000)] = 20
    """How many times to solve afresh, each time on as many scenarios as the study has."""
    confidence: Level = 0.95
    """The level of the bound on the gap."""
    holdout: Annotated[Number, decimal(0.05, 0.95), unit("share")] = 0.5
    """For a file: the share of its scenarios, from the end, kept out of the optimisation. They
    serve as the fresh scenarios, and are divided among the replications."""
    tolerance: Annotated[Rate, Field(gt=0)] = 0.0005
    """Warn that there are too few scenarios if the bound on the gap is above this."""

    def run(self, problem: Problem) -> ValidationResult:
        """Solve the problem and validate its solution."""
        return validate(self, draw_samples(self, task_of(problem), self.replications))


class Samples(NamedTuple):
    """The task to solve, the same task on fresh scenarios, and the scenarios of each replication."""

    fitting: Task
    testing: Task
    replications: list[Source]


def draw_samples(keys: Validation, task: Task, replications: int) -> Samples:
    """Draw scenarios afresh from the task's model; or if it has none, hold some out."""
    source = task.scenarios
    if (others := fresh(source, 1, keys.count)) is not None:
        replicas = (fresh(source, 2 + k) for k in range(replications))
        drawn = [replica for replica in replicas if replica is not None]
        return Samples(task, _testing(task, others), drawn)
    kept, held = hold_out(source, keys.holdout, None, 1)
    size = len(held) // (2 * keys.replications) * 2
    if replications and size < 2:
        raise InputError(
            f"validation.replications: {len(held)} held-out scenarios are too few for "
            f"{keys.replications} replications."
        )
    parts: list[Source] = [held[k * size : (k + 1) * size] for k in range(replications)]
    return Samples(replace(task, scenarios=kept), _testing(task, held), parts)


def _testing(task: Task, scenarios: Source) -> Task:
    """The task on other scenarios. Its capital is on others too, if they can be drawn."""
    appraiser = task.appraiser and (task.appraiser.afresh() or task.appraiser)
    return replace(task, scenarios=scenarios, appraiser=appraiser)


def validate(keys: Validation, samples: Samples) -> ValidationResult:
    """Solve on the first sample, and test that solution on the others."""
    task, outside, batches = samples
    fitted = task.solve()
    chosen = fitted.projection
    tested, fixed = outside.evaluate(chosen.dynamic or chosen.weights), None
    result = Result(tested)
    notes = [
        warning(
            "breaks-limit-afresh",
            str(row.limit),
            f"On fresh scenarios the mix breaks {row.limit}: {row.value:.4g} against {row.level:g}.",
        )
        for row in result.limits().itertuples()
        if not row.met and abs(row.value - row.level) > 2 * row.value_se
    ]
    if isinstance(held := outside.scenarios, ScenarioSet):
        notes.append(
            remark(
                "held-out",
                "validation.holdout",
                f"The last {len(held):,} scenarios were held out of the optimisation.",
            )
        )
    if tested.solvency_ratio is not None and outside.appraiser is task.appraiser:
        notes.append(
            remark(
                "ratio-not-validated",
                "valuation.scenarios",
                "The solvency ratio is not tested afresh: valuation.scenarios has no more to draw.",
            )
        )
    if chosen.dynamic:
        try:
            fixed = Result(outside.evaluate(task.fixed.solve().projection.weights))
        except InfeasibleError:
            notes.append(
                remark(
                    "no-fixed-mix",
                    "limits",
                    "No fixed mix meets the limits, so there is no gain to measure.",
                )
            )
    optima, gaps = _replicate(task, batches, chosen.decisions, tested.projection.ending.scale)
    if len(gaps) < len(batches):
        notes.append(
            warning(
                "infeasible-replications",
                "validation.replications",
                f"{len(batches) - len(gaps)} of {len(batches)} replications cannot meet the "
                "limits, and are left out of the gap and the spread of the weights.",
            )
        )
    gap, bound = _annual_gap(gaps, tested.projection, keys.confidence)
    if bound > keys.tolerance:
        notes.append(
            warning(
                "optimality-gap",
                "scenarios.count",
                f"Too few scenarios: the mix may be up to {bound:.3%} a year short of the true "
                "optimum. The gap falls roughly in proportion as the count rises.",
            )
        )
    return ValidationResult(Result(fitted), result, gap, bound, optima, fixed, tuple(notes))


def _replicate(
    task: Task, batches: list[Source], decisions: Array, scale: float
) -> tuple[tuple[Result, ...], list[float]]:
    """Each feasible replication's optimum, and the utility by which it beats these decisions."""
    optima, gaps = [], []
    quick = task.solver.replace(method="compiled")
    free = task.portfolio.replace(weights=None)
    for batch in track(batches, "Replications", len(batches)):
        replica = replace(task, scenarios=batch, solver=quick, portfolio=free)
        try:
            best = replica.solve()
        except InfeasibleError:
            continue
        own, chosen = (
            replica.model.ending(x, scale).outcomes.utility.mean()
            for x in (best.projection.decisions, decisions)
        )
        optima.append(Result(best))
        gaps.append(max(own - chosen, 0.0))
    return tuple(optima), gaps


def _annual_gap(gaps: list[float], tested: Projection, confidence: float) -> tuple[Estimate, float]:
    """The gaps in utility, as gaps in `ce_annual` from the mix's level on fresh scenarios."""
    if len(gaps) < 2:
        return Estimate(math.nan, math.nan), math.nan
    mean, error = float(np.mean(gaps)), float(np.std(gaps, ddof=1)) / math.sqrt(len(gaps))
    limit = mean + float(scipy.special.stdtrit(len(gaps) - 1, confidence)) * error
    utility, scale = float(tested.ending.outcomes.utility.mean()), tested.ending.scale
    level = tested.ce_annual.value
    (best, slope), (bound, _) = (tested.model.annual(utility + x, scale) for x in (mean, limit))
    return Estimate(best - level, slope * error), bound - level
