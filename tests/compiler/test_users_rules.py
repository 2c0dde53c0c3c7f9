"""Users' rules from end to end."""

import math

import numpy as np
import pytest
from pydantic import PrivateAttr

from alm import InputError
from alm.scenarios import Lognormal, Wilkie
from alm.unit_linked import Band, Basis, Contract, Hedging, Strategy
from alm.with_profits import (
    BonusRule,
    Fund,
    Problem,
    ReservingRule,
    Solvency,
    Solver,
    TargetTerminal,
    WorkingParty,
)

SMALL = Wilkie(count=20, years=4)
PYOMO = Solver(method="pyomo", points=16)
MIX = {"shares": 0.5, "consols": 0.5}


def hedging(*strategies):
    basis = Basis(rate=0.06, volatility=0.2, transaction_cost=0.02)
    paths = Lognormal(log_mean=0.08, volatility=0.2, count=8)
    return Hedging(Contract(term=3), basis, paths, strategies)


class Awkward(Strategy):
    every: int = 3
    eager: bool = True
    limit: float = 0.0

    def revises(self, now, ops):
        due = (now.step % self.every == 0) | (now.step / 10 <= 0.3)
        return due + (self.eager & ~(abs(now.holding - now.target) < 4)) * 0.5

    def revised_holding(self, now, ops):
        share = ((now.holding > 50) + (now.target > 50)) / 2
        cap = ops.where(self.limit > 0, ops.log(-1 / self.limit), math.inf)
        return ops.minimum(now.target * share + ops.power(-1, now.step // 2), cap)


def test_the_simulator_and_the_ledger_agree():
    class OwnBand(Band):
        pass

    run = hedging(Awkward(), OwnBand(name="own"), Band())
    profits = run.simulate().profits
    for path in range(8):
        cash = run.ledger(path + 1).groupby("strategy", sort=False)["cash"].last()
        assert np.allclose(cash, profits.iloc[path][cash.index], rtol=1e-11)
    assert np.allclose(profits["own"], profits["band"], rtol=1e-11)
    last = run.ledger(1).query("strategy == 'Awkward' and step == 3").iloc[0]
    assert last.holding == pytest.approx(last.target - 1)  # both comparisons count


def test_a_value_derived_from_a_key_is_not_kept_for_the_next_rule():
    class Fixed(Strategy):
        size: float
        _doubled: float = PrivateAttr()

        def model_post_init(self, context):
            self._doubled = 2 * self.size

        def revises(self, now, ops):
            return True

        def revised_holding(self, now, ops):
            return self._doubled

    for size in (10.0, 20.0):
        run = hedging(Fixed(size=size))
        assert run.simulate().profits.iloc[0, 0] == pytest.approx(run.ledger(1).cash.iloc[-1])


@pytest.mark.parametrize("rule", [WorkingParty, TargetTerminal])
def test_the_package_s_rules_mean_the_same_as_a_user_s(rule):
    class OwnBonus(rule):
        pass

    class OwnReserving(Solvency):
        pass

    own, shipped = (
        Problem(Fund(bonus=bonus, reserving=reserving, lapse=0.02), SMALL).evaluate(MIX)
        for bonus, reserving in [(OwnBonus(), OwnReserving()), (rule(), Solvency())]
    )
    assert np.allclose(own.paths("assets"), shipped.paths("assets"), rtol=1e-14, atol=0)


class Compared(BonusRule):
    def regular_bonus(self, year, ops):
        surplus = year.last.assets / year.last.liability - 1.1
        return (surplus > 0) * surplus * 0.3


class Cornered(BonusRule):
    """The same, and a supplement that jumps only with what the mix does not move."""

    supplement: float = 0.0

    def regular_bonus(self, year, ops):
        high = ops.positive(year.benchmark - 0.075) > 0
        extra = ops.where(high & (year.years_left % 2 == 0), self.supplement, 0)
        return 0.3 * ops.positive(year.last.assets / year.last.liability - 1.1) + extra


def warns_of_a_jump(result):
    return any("cannot see a jump" in note for note in result.notes)


def test_a_rule_that_compares_accounts_is_solved_with_a_warning_or_refused():
    compared, cornered = (Problem(Fund(bonus=r), SMALL).solve() for r in (Compared(), Cornered()))
    assert compared.ce_annual.value == pytest.approx(cornered.ce_annual.value, abs=1e-6)
    assert warns_of_a_jump(compared) and not warns_of_a_jump(cornered)
    assert not warns_of_a_jump(Problem(Fund(bonus=Compared()), SMALL).evaluate(MIX))
    with pytest.raises(InputError, match=r"Compared\.regular_bonus: .*ops\.positive"):
        Problem(Fund(bonus=Compared()), SMALL, solver=PYOMO).solve()


def test_both_methods_take_a_jump_that_the_mix_does_not_move():
    fund = Fund(bonus=Cornered(supplement=0.05))
    compiled, full = (Problem(fund, SMALL, solver=s).solve() for s in (Solver(), PYOMO))
    assert compiled.ce_annual.value == pytest.approx(full.ce_annual.value, abs=1e-5)
    without = Problem(Fund(bonus=Cornered()), SMALL).evaluate(compiled.weights)
    assert compiled.ce_annual.value < without.ce_annual.value - 1e-3


def test_a_jump_made_of_arithmetic_is_found():
    class Stepped(ReservingRule):
        def injection(self, year, assets, liability, ops):
            short = liability - assets
            return 0.001 * (1 + short / abs(short))

    assert warns_of_a_jump(Problem(Fund(reserving=Stepped()), SMALL, solver=PYOMO).solve())
