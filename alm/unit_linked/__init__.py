"""Equity-linked guarantees: pricing, hedging, risk premiums and reserves."""

from alm.unit_linked.book import Book, ModelPoint
from alm.unit_linked.contract import Basis, Contract
from alm.unit_linked.hedging import Hedging
from alm.unit_linked.hedging_result import HedgingResult
from alm.unit_linked.pricing import Price, price
from alm.unit_linked.reserves import ReserveBasis, Reserves, ReservesResult
from alm.unit_linked.strategies import Band, Delta, Filter, Leland, Naive, Position, Strategy
from alm.unit_linked.tuning import Tuning

__all__ = [
    "Band",
    "Basis",
    "Book",
    "Contract",
    "Delta",
    "Filter",
    "Hedging",
    "HedgingResult",
    "Leland",
    "ModelPoint",
    "Naive",
    "Position",
    "Price",
    "ReserveBasis",
    "Reserves",
    "ReservesResult",
    "Strategy",
    "Tuning",
    "price",
]
