import numpy as np
import pytest

import alm
from alm.arithmetic import EXACT
from alm.curves import Curve
from alm.regulation import formula
from alm.regulation.interest import shocked_rates
from alm.regulation.life import life_shocks
from alm.regulation.market import Holding, price_falls, rated_fall
from alm.regulation.regime import Regime, rules_of
from alm.with_profits import Capital

OLD, NEW = "solvency-ii-2016", "solvency-ii-2027"


def rules(regime=OLD, **keys):
    return rules_of(Regime(regime=regime, **keys))


@pytest.mark.parametrize(
    ("regime", "keys", "expected"),
    [
        (OLD, {}, 117.602648),
        (NEW, {}, 62.628279),
        (OLD, {"cost_of_capital": 0.04, "decay": 0.9, "floor": 0.25}, 34.419982),
    ],
)
def test_the_reference_risk_margins(regime, keys, expected):
    margin = rules(regime, risk_margin=keys).risk_margin
    found = formula.risk_margin(margin, np.full(30, 100.0), 1.03 ** -np.arange(1.0, 31))
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("rating", "duration", "fall"),
    [("AAA", 0.3, 0.009), ("A", 5, 0.07), ("BBB", 7, 0.155), ("AA", 12, 0.095), ("BB", 20, 0.465)],
)
def test_spread_falls_by_hand(rating, duration, fall):
    assert rated_fall(rules().spread, rating, duration) == pytest.approx(fall)


def test_each_spread_band_starts_where_the_last_ends():
    spread = rules().spread
    for rating, starts in spread.start.items():
        ends = [rated_fall(spread, rating, edge) for edge in spread.edges[1:]]
        assert ends == pytest.approx(starts[1:], abs=0.0011)


def test_falls_by_type_of_asset():
    holdings = [Holding(type="equity", category=x) for x in (None, "other", "long-term")]
    holdings += [Holding(type="bond", maturity=200, rating="CCC"), Holding(type="bond", maturity=9)]
    falls = price_falls(rules(symmetric_adjustment=-0.05), holdings, Curve(rate=0))
    assert {name: x.round(9).tolist() for name, x in falls.items()} == {
        "equity_listed": [0.34, 0, 0.22, 0, 0],
        "equity_other": [0, 0.44, 0, 0, 0],
        "spread": [0, 0, 0, 1, 0],
    }


def test_life_shocks_by_hand():
    deaths, lapses = np.array([0.01, 0.02]), np.array([0.1, 0.7])
    found = {name: x.exits(deaths, lapses) for name, x in life_shocks(rules().life).items()}
    assert found["lapse_up"] == pytest.approx([0.16, 0.99])
    assert found["lapse_down"] == pytest.approx([0.06, 0.52])
    assert found["catastrophe"] == pytest.approx([0.1115, 0.72])
    assert found["longevity"] == pytest.approx([0.108, 0.716])


def test_the_review_changes_only_what_it_should():
    old, new = vars(rules(OLD)), vars(rules(NEW))
    assert {x for x in old if old[x] != new[x]} == {
        "interest",
        "equity",
        "correlations",
        "risk_margin",
    }
    assert new["correlations"] == old["correlations"] | {"interest_down_spread": 0.25}


def test_every_figure_has_a_key_and_every_key_a_figure():
    found = rules(NEW)
    for section, keys in Regime(regime=NEW):
        if hasattr(keys, "model_dump"):
            figures = vars(getattr(found, section))
            assert figures.keys() == keys.model_dump().keys()
            assert [x for x, value in figures.items() if value is None] in ([], ["least_rise"])
            type(keys)(**figures)  # the data files pass the keys' own checks


def test_interest_shocks_can_be_borrowed_and_scaled():
    curve, times = Curve(rate=0.02), np.array([1.0, 10])
    borrowed = rules(OLD, interest={"regime": NEW, "scale": 0.5}).interest
    assert shocked_rates(curve, borrowed, "up", times) == pytest.approx([0.0368, 0.02825])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"symmetric_adjustment": 0.12}, "beyond this regime's ±0.1"),
        ({"equity": {"listed": 39}}, "equity.listed: .*write 0.39"),
        ({"correlations": {"spread_equity": 0.5}}, "correlations: .*equity_spread"),
        ({"correlations": {"equity_property": -0.9}}, "impossible together"),
        ({"interest": {"up": [0.5]}}, "interest.up: give one figure for each of the 21"),
        ({"spread": {"start": {"Z": [0]}}}, "spread.start: .*rating"),
        ({"assets": {"x": {"type": "bond"}}}, "assets.x: a bond"),
    ],
)
def test_bad_figures_are_refused(keys, message):
    with pytest.raises(alm.InputError, match=message):
        Capital(regime=OLD, **keys)


# Thousands of euros, from each insurer's solvency and financial condition report for 2025: market,
# default, life and health capital; the basic SCR; operational risk; both adjustments; and the SCR.
INSURERS = {
    "Cardif Vita": (1676862, 5698, 617809, 16105, 1933106, 127471, 1379684, 163414, 517478),
    "Credemvita": (309961, 12299, 462583, 0, 621814, 43315, 271381, 94499, 299248),
    "Banco BPM Vita": (374191, 4504, 149397, 520, 437752, 73310, 123984, 82043, 305034),
    "Credit Agricole Vita": (1467105, 3952, 1022431, 0, 1988141, 131691, 1026389, 127828, 965615),
    "Zurich Investments Life": (456710, 25130, 320075, 0, 628104, 44969, 184054, 117365, 371654),
    "Helvetia Vita": (107306, 3699, 86468, 0, 154928, 11723, 27924, 2599, 136129),
}


@pytest.mark.parametrize("name", INSURERS)
def test_real_insurers_scrs_are_rebuilt_from_their_modules(name):
    market, default, life, health, basic, operational, cuts, tax, scr = INSURERS[name]
    own = rules()
    losses = {"property": market, "expense": life, "default": default, "health": health}
    gross = formula.modules(own, losses, formula.Worst("interest_up", "lapse_up"), EXACT)
    assert gross["basic"] == pytest.approx(basic, abs=2)
    # The reports give the amounts that limit the adjustments, and not what lies behind them.
    book = formula.Provisions(operational / 0.0045 - cuts, cuts, 0.0, 0.0, 0.0)
    owners = formula.Owners(tax / 0.3, tax_rate=0.3)
    found = formula.requirement(own, gross, gross | {"basic": 0.0}, book, owners, EXACT)
    assert found["scr"] == pytest.approx(scr, abs=2)


@pytest.mark.parametrize(
    ("net", "gross", "counts"),
    [((1, 2), (9, 3), 1), ((0.1, -2), (1, 9), 0), ((-0.1, -2), (1, 9), 1), ((-2, -1), (9, 1), 0)],
)
def test_the_larger_net_interest_capital_counts_and_if_there_is_none_the_larger_gross(
    net, gross, counts
):
    sides = (dict(zip(formula.INTEREST, x, strict=True)) for x in (gross, net))
    assert formula.worst(*sides).interest == formula.INTEREST[counts]
