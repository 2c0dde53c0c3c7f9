"""Equity-linked guarantees: pricing, hedging, risk premiums and reserves."""

from alm.unit_linked.book import Book, ModelPoint
from alm.unit_linked.contract import Basis, Contract
from alm.unit_linked.hedging.result import HedgingResult
from alm.unit_linked.hedging.simulation import Hedging
from alm.unit_linked.hedging.strategies import (
    Band,
    Delta,
    Filter,
    Leland,
    Naive,
    Position,
    Strategy,
)
from alm.unit_linked.hedging.tuning import Tuning
from alm.unit_linked.pricing.price import Price, price
from alm.unit_linked.reserves.projection import ReserveBasis
from alm.unit_linked.reserves.risk_premium import Reserves, ReservesResult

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
