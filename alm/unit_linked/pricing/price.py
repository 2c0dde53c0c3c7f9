"""Chooses the method that prices a contract."""

from alm.unit_linked.book import Book, policies_of
from alm.unit_linked.contract import Basis, Contract, is_papers
from alm.unit_linked.pricing.equilibrium import Equilibrium
from alm.unit_linked.pricing.puts import Puts
from alm.unit_linked.pricing.result import Price
from alm.unit_linked.pricing.sold import BookPrice, SoldPrice
from alm.unit_linked.pricing.valuer import Simulation, valuer_of
from alm.unit_linked.schedule import schedule_of


def price(
    contract: Contract,
    basis: Basis,
    book: Book | None = None,
    simulation: Simulation | None = None,
) -> Price:
    """Price a contract, or a book of them. With `simulation`, simulate where a grid would serve."""
    if book:
        return BookPrice(policies_of(book, contract), valuer_of(basis, simulation))
    if simulation or not is_papers(contract, basis):
        return SoldPrice(policies_of(None, contract), valuer_of(basis, simulation))
    assert isinstance(basis.rate, float)
    puts = Puts(schedule_of(contract), basis.rate, basis.volatility)
    return Equilibrium(puts, basis.transaction_cost)
