"""What a mix gives shareholders and policyholders, from the exact equations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from alm.arithmetic import EXACT, ModelOps, Value, total
from alm.compiler.guard import holds_users
from alm.compiler.jumps import may_jump
from alm.errors import require_known
from alm.estimates import Estimate, columns, weight_columns
from alm.notes import Note, warning
from alm.scenarios.expectations import Expectation, cash_return, doubts, expectations
from alm.spec import Array
from alm.with_profits import cautions
from alm.with_profits.accounts import State
from alm.with_profits.limits import SOLVENCY_RATIO, TOLERANCE, Limit
from alm.with_profits.portfolio import Dynamic
from alm.with_profits.projection import Model, Projection
from alm.with_profits.rules import RUIN, BonusRule

_ABOVE_CASH = "ce_annual is an excess return on equity: a year, above cash."
_SUMMARISED = (
    *("assets", "liability", "equity", "solvency", "bonus", "injection", "growth_share"),
    *(
        "book_yield",
        "credited_rate",
        "unrealised_gains",
        "profit_reserve",
        "gains_reserve",
        "result",
    ),
)


class _Recording(ModelOps):
    """Exact arithmetic that keeps the latest value of each account."""

    def __init__(self) -> None:
        self.latest: dict[str, Value] = {}

    def account(self, name: str, value: Value) -> Value:
        self.latest[name] = value
        return value


@dataclass(frozen=True, eq=False)
class Answer:
    """A mix under its limits, with what the search for it learnt on the way."""

    projection: Projection
    linear_limits: Sequence[Limit]
    risks: Mapping[str, float]
    status: str = "evaluated"
    iterations: int = 0
    prices: Mapping[str, float] = field(default_factory=dict)
    """The slope of `ce_annual` in each limit."""
    rivals: tuple[Projection, ...] = ()
    unfinished: float = 0.0
    """By how much a run that did not converge beat this answer."""
    solvency_ratio: Estimate | None = None
    least_ratio: float | None = None
    unlimited: "Answer | None" = None
    """The best mix without the limit on the solvency ratio, if that binds."""
    stopped_short: bool = False
    """Whether the local solve under that limit ran out of iterations."""


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A mix and its figures. Amounts are for each unit of opening liability."""

    _answer: Answer

    @property
    def _projection(self) -> Projection:
        return self._answer.projection

    @property
    def _model(self) -> Model:
        return self._projection.model

    @property
    def status(self) -> str:
        """Either "optimal", or "evaluated" for a mix that was given."""
        return self._answer.status

    @property
    def iterations(self) -> int:
        """Ipopt's iterations, over all starts."""
        return self._answer.iterations

    @cached_property
    def rivals(self) -> tuple["Result", ...]:
        """Other local optima, best first."""
        limits = self._answer.linear_limits, self._answer.risks
        return tuple(Result(Answer(rival, *limits)) for rival in self._answer.rivals)

    @property
    def without_solvency_limit(self) -> "Result | None":
        """The best mix without `limits.solvency_ratio`, if that limit binds."""
        return None if self._answer.unlimited is None else Result(self._answer.unlimited)

    @property
    def weights(self) -> dict[str, float]:
        """The weight of each asset; under a dynamic strategy, in the first year."""
        return self._projection.weights

    @property
    def dynamic(self) -> Dynamic | None:
        """The dynamic strategy with every key filled in, or None for a fixed mix."""
        return self._projection.dynamic

    @property
    def ce_annual(self) -> Estimate:
        """Shareholders' excess return on equity: a year above cash, after tax, as a certainty equivalent."""
        return self._projection.ce_annual

    @cached_property
    def guarantee_cost(self) -> Estimate:
        """The expected present value of the capital injections."""
        return self._projection.estimator.mean(self._projection.ending.outcomes.guarantee_cost)

    @cached_property
    def figures(self) -> dict[str, Estimate]:
        """Every headline figure, under its column's name."""
        estimator, outcomes = self._projection.estimator, self._projection.ending.outcomes
        injected, final = outcomes.guarantee_cost, self._projection.final
        policies, ratio = self._model.policies, self._answer.solvency_ratio
        # A chance would count what befalls a negligible policy as much as anything else.
        material = self._projection.after(policies.material_years)
        any_injection = material.pv_injections > (1e-6 if self._model.fund.book else 1e-12)
        growth = outcomes.payout / (1 + final.pv_premiums)

        def deficits(state: State) -> Value:
            return state.pv_deficits + state.position.deficit(EXACT) / state.cash

        figures = {} if self._model.books else {"ce_annual": self.ce_annual}
        figures |= {
            "guarantee_cost": self.guarantee_cost,
            "injection_chance": estimator.mean(any_injection),
            "injection_size": estimator.mean_where(injected, any_injection),
            "injection_cvar": estimator.mean(outcomes.injection_cvar),
            "payout": estimator.mean(outcomes.payout),
            "payout_q05": estimator.quantiles(outcomes.payout, [0.05])[0],
            "policyholder_return": estimator.mean(growth ** (1 / policies.mean_term) - 1),
        }
        if not self._model.books:  # where shareholders make good every loss as it arises
            figures["deficit_chance"] = estimator.mean(deficits(material) * material.cash > 1e-12)
            figures["deficit_value"] = estimator.mean(deficits(final))
        figures["cash_return"] = cash_return(self._model.scenarios, policies.equity_left)
        return figures if ratio is None else figures | {"solvency_ratio": ratio}

    @cached_property
    def ruined(self) -> int:
        """In how many scenarios the assets, the reduced share or shareholders' wealth ran out."""
        if self._model.books:
            return 0
        ruined = np.zeros(len(self._model.scenarios), dtype=bool)
        keeps_share = type(self._model.fund.bonus).reduced_share is not BonusRule.reduced_share
        states = self._model.states(list(self._projection.decisions))
        for state in islice(states, self._model.policies.material_years + 1):
            ruined |= state.position.assets < RUIN * state.position.liability
            for each in state.position.cohorts.values() if keeps_share else ():
                ruined |= each.reduced_share < RUIN * each.liability
        return int((ruined | (self._model.equations.wealth(self._projection.final) < RUIN)).sum())

    def _years(self) -> Iterator[dict[str, Array]]:
        ops, count = _Recording(), len(self._model.scenarios)
        for state in self._model.states(list(self._projection.decisions), ops):
            position, liability = state.position, state.position.liability
            credited = total(
                x.liability / liability * np.maximum(x.bonus, 0) for x in position.cohorts.values()
            )
            values = ops.latest | {
                "assets": position.assets,
                "liability": liability,
                "equity": position.equity,
                "bonus": credited,
                "reduced_share": total(each.reduced_share for each in position.cohorts.values()),
                "solvency": position.assets / liability,
            }
            if state.ledger:
                values |= {
                    "unrealised_gains": state.ledger.unrealised_gains,
                    "profit_reserve": state.ledger.profit_reserve,
                    "gains_reserve": state.ledger.gains_reserve,
                }
            yield {name: np.broadcast_to(value, count) for name, value in values.items()}

    def paths(self, account: str) -> Array:
        """One account in every scenario, (scenarios, years + 1). Flows are NaN at the start.

        The accounts are assets, liability, equity, solvency (A/L), bonus (as credited; in a book, its
        mean by liability), reduced_share, injection, portfolio_return and, under a dynamic strategy,
        growth_share. At book value there are also book_yield, credited_rate, unrealised_gains,
        profit_reserve, gains_reserve, and shareholders' result and transfer.
        """
        nothing, found = np.full(len(self._model.scenarios), np.nan), []
        for year in self._years():
            found.append(year.get(account, nothing))
        require_known("paths", "account", [account], year)
        return np.column_stack(found)

    def accounts(self) -> pd.DataFrame:
        """The mean and percentiles of each account in each year."""
        labels = []

        def series() -> Iterator[Array]:
            for year, values in enumerate(self._years()):
                for name in filter(values.__contains__, _SUMMARISED):
                    labels.append({"year": year, "account": name})
                    yield values[name]

        fans = list(self._projection.estimator.fans(series()))
        return pd.DataFrame(label | fan for label, fan in zip(labels, fans, strict=True))

    def limits(self) -> pd.DataFrame:
        """Each limit, the mix's value, and the shadow price: `ce_annual`'s slope in the limit."""
        found = []
        for limit in self._answer.linear_limits:
            tightest = self._projection.portfolios[
                limit.excess(self._projection.portfolios).argmax()
            ]
            found.append(
                (limit.name, limit.level, Estimate(tightest @ limit.members), limit.is_max)
            )
        for name, level in self._answer.risks.items():
            found.append((f"limits.{name}", level, self.figures[name], name != "payout"))
        if (least := self._answer.least_ratio) is not None:
            found.append((SOLVENCY_RATIO, least, self.figures["solvency_ratio"], False))
        rows, prices = [], self._answer.prices
        unpriced = 0.0 if prices else np.nan  # a mix that was given has no shadow prices
        for name, level, value, is_max in found:
            slack = (level - value.value) * (1 if is_max else -1)
            binding = abs(slack) < 1e-4 and abs(prices.get(name, 0)) > 1e-6
            price = prices[name] if binding else unpriced
            rows.append(
                {"limit": name, "level": level}
                | columns({"value": value})
                | {"met": slack > -TOLERANCE, "binding": binding, "shadow_price": price}
            )
        return pd.DataFrame(rows)

    @cached_property
    def _may_jump(self) -> bool:
        """Whether a user's rule may make wealth jump on the way from this mix to a single asset."""
        if not holds_users(self._model.equations.terms):
            return False
        model = replace(self._model, scenarios=self._model.scenarios[:256])
        start, (count, size) = self._projection.decisions, self._projection.portfolios.shape
        ends = np.tile(start, (len(model.scenarios), 1))
        ends[:, : count * size] = np.tile(np.eye(size)[np.arange(len(ends)) % size], count)
        return may_jump(
            lambda x, ops: model.equations.wealth([*model.states(x, ops)][-1]), start, ends
        )

    @property
    def notes(self) -> list[Note]:
        """Warnings about these figures."""
        notes, count = [], len(self._model.scenarios)
        if self.ruined:
            notes.append(
                warning(
                    "ruin",
                    "",
                    f"In {self.ruined:,} of {count:,} scenarios the assets, the reduced asset share or "
                    "shareholders' wealth fall to 1% or less. They are kept, with utility continued "
                    "along its tangent, and may dominate the result.",
                )
            )
        chosen = len(self._projection.decisions)
        if self.status == "optimal" and chosen > 1 and count < 40 * chosen:
            notes.append(
                warning(
                    "may-fit-noise",
                    "scenarios.count",
                    f"{count:,} scenarios are too few to choose {chosen} numbers: the "
                    "mix may fit noise. Use more, or measure the effect with [validation].",
                )
            )
        if self.status == "optimal" and self._may_jump:
            notes.append(
                warning(
                    "rule-jumps",
                    "fund",
                    "A rule compares or rounds the accounts, or jumps with them. The solver follows "
                    "slopes and cannot see a jump, so a better mix may exist. If the rule has only "
                    "corners, write them with ops.positive.",
                )
            )
        if self._answer.unfinished > 1e-5:
            notes.append(
                warning(
                    "local-optimum",
                    "solver.max_iterations",
                    f"A run that did not converge got {self._answer.unfinished:.4%} a year more, so this "
                    "optimum is only local. Raise solver.max_iterations.",
                )
            )
        if self._answer.stopped_short:
            notes.append(
                warning(
                    "stopped-short",
                    "solver.max_iterations",
                    "The search under limits.solvency_ratio ran out of iterations. This mix meets the "
                    "limits, but a better one may be near. Raise solver.max_iterations.",
                )
            )
        if self.status == "evaluated" and not all((table := self.limits()).get("met", [])):
            notes.append(
                warning(
                    "breaks-limits",
                    "limits",
                    f"This mix breaks {', '.join(table['limit'][~table['met']])}.",
                )
            )
        tail = count * (1 - self._model.equations.cvar_level)
        if "injection_cvar" in self._answer.risks and tail < 20:
            notes.append(
                warning(
                    "thin-tail",
                    "limits.injection_cvar",
                    f"The CVaR limit rests on {tail:.0f} scenarios, which is too few.",
                )
            )
        if self.rivals and (gap := self.ce_annual - self.rivals[0].ce_annual).interval()[0] < 0:
            notes.append(
                warning(
                    "close-rival",
                    "",
                    f"A different mix is nearly as good: it is {gap.value:.3%} a year behind, which is "
                    "within sampling error. See the table of rivals.",
                )
            )
        notes += cautions.flatness(self._indifference)
        notes += cautions.bounded_coefficients(self._projection)
        if not self._model.books:
            notes += cautions.deficits(self._projection, self.figures)
            notes += cautions.leavers(self._projection)
        return notes + list(doubts(self._expectations))

    @cached_property
    def _indifference(self) -> dict[str, bool]:
        return cautions.indifference(self._projection) if self.status == "optimal" else {}

    @property
    def flat(self) -> bool:
        """Whether the objective does not depend on the mix, so that this optimum is arbitrary."""
        return bool(self._indifference) and all(self._indifference.values())

    @cached_property
    def _expectations(self) -> dict[str, Expectation]:
        return expectations(self._model.scenarios)

    def assets(self) -> pd.DataFrame:
        """Each asset's weight, beside the yearly return and volatility that the scenarios give it."""
        return pd.DataFrame(
            {"asset": name, "weight": weight} | columns(self._expectations[name]._asdict())
            for name, weight in self.weights.items()
        )

    def summary(self) -> pd.DataFrame:
        """The figures and their standard errors, then the weights."""
        rows = {name: (x.value, x.standard_error) for name, x in self.figures.items()}
        rows |= {name: (x, np.nan) for name, x in weight_columns(self.weights).items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "standard_error"])

    def __repr__(self) -> str:
        figures = self.summary().to_string(na_rep="")
        assets = self._brief_assets().to_string(index=False)
        meaning = "" if self._model.books else f"{_ABOVE_CASH}\n"
        return f"Result ({self.status})\n{figures}\n{meaning}{assets}"

    def _brief_assets(self) -> pd.DataFrame:
        return self.assets()[["asset", "weight", "expected_return", "volatility"]]

    def _repr_html_(self) -> str:
        figures, assets = (
            self.summary().to_html(na_rep=""),
            self._brief_assets().to_html(index=False),
        )
        meaning = "" if self._model.books else f"<p>{_ABOVE_CASH}</p>"
        return f"{figures}{meaning}{assets}"
