"""Brennan and Schwartz (1976), Tables 2 to 5."""

import math
from collections.abc import Iterator

from alm.reproduce.judging import Row, exact, judge, published, rates
from alm.unit_linked import Basis, Contract, price

BASIS = Basis(rate=0.04, volatility=math.sqrt(0.01846))

# The paper does not give its grid, so this reason cannot be recomputed. It is allowed up to 3% of
# the put, or 1% of the fund, which is what a grid that leaves Table 2's puts 1% to 2% low can do.
_GRID = "the paper's coarse finite-difference grid"
_OF_PUT, _OF_FUND = 0.03, 0.01


def figures() -> Iterator[Row]:
    """Every figure of the four tables."""
    yield from _table_2()
    yield from _table_3()
    yield from _tables_4_and_5()


def _table_2() -> Iterator[Row]:
    for row in published("bs1976-table2"):
        value = price(Contract(premium="annual", term=int(row["term"])), BASIS)
        put, charge = value.guarantee_value, value.guarantee_charge
        columns = {  # each with the part of it that comes from the grid
            "call": (value.call_value, put),
            "floor": (value.floor_value, 0.0),
            "total": (value.benefit_value, put),
            "fund": (value.fund_value, 0.0),
            "put": (put, put),
            "premium": (value.premium, charge),
            "put_charge": (charge, charge),
            "call_charge": (value.call_value / value.annuity, charge),
        }
        for name, (ours, gridded) in columns.items():
            place = "Table 2", f"{row['term']} years", name
            yield judge(place, row[name], exact(ours), {_GRID: exact(ours, _OF_PUT * gridded)})


def _table_3() -> Iterator[Row]:
    bases = {"3a": BASIS, "3b": BASIS.replace(rate=0.08), "3c": BASIS.replace(volatility=0.2)}
    for row in published("bs1976-table3"):
        for age in (20, 30, 40, 50):
            contract = Contract(premium="annual", term=int(row["term"]), mortality=rates(400, age))
            basis = bases[row["table"]]
            ours = price(contract, basis).guarantee_charge
            reasons = {_GRID: exact(ours, _OF_PUT * ours)}
            if row["table"] == "3c":
                slip = price(contract, basis.replace(rate=0.08)).guarantee_charge
                reasons["computed at r = 0.08, not the 0.04 of the text"] = exact(
                    slip, _OF_PUT * slip
                )
            place = f"Table {row['table']}", f"{row['term']} years", f"age {age}"
            yield judge(place, row[str(age)], exact(ours), reasons)


def _tables_4_and_5() -> Iterator[Row]:
    value = price(Contract(premium="annual", mortality=rates(400, 40)), BASIS)
    for row in published("bs1976-tables45"):
        year = int(row["year"])
        for growth in range(-20, 21, 5):
            fund = sum(100 * (1 + growth / 100) ** age for age in range(year + 1))
            if row["table"] == "4":
                ours, scale = 100 * float(value.delta(year, fund)), 100.0
            else:
                ours, scale = float(value.net_lending(year, fund)), fund
            place = f"Table {row['table']}", f"year {year}", f"{growth}% a year"
            yield judge(
                place, row[str(growth)], exact(ours), {_GRID: exact(ours, _OF_FUND * scale)}
            )
