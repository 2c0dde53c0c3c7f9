"""Chooses the method that prices a contract."""

from alm.unit_linked.book import Book
from alm.unit_linked.contract import Basis, Contract, is_plain_endowment
from alm.unit_linked.policy import policy_of
from alm.unit_linked.pricing.equilibrium import Equilibrium
from alm.unit_linked.pricing.from_flows import BookPrice, ContractPrice
from alm.unit_linked.pricing.pricer import Simulation
from alm.unit_linked.pricing.puts import Puts
from alm.unit_linked.pricing.result import Price
from alm.unit_linked.timetable import timetable_of


def price(
    contract: Contract,
    basis: Basis,
    book: Book | None = None,
    simulation: Simulation | None = None,
) -> Price:
    """Price a contract, or a book of them. With `simulation`, simulate where a grid would serve."""
    if book:
        return BookPrice(contract, basis, book, simulation)
    if simulation or not is_plain_endowment(contract, basis):
        return ContractPrice(contract, basis, None, simulation)
    assert isinstance(basis.rate, float)
    puts = Puts(timetable_of(policy_of(contract)), basis.rate, basis.volatility)
    return Equilibrium(puts, basis.transaction_cost)
