"""Equity-linked guarantees: pricing, hedging, risk premiums and reserves."""

from alm.unit_linked.book import Book, ModelPoint
from alm.unit_linked.contract import Basis, Contract, DynamicLapse, Expenses
from alm.unit_linked.hedging.optimal_rule import Optimal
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
from alm.unit_linked.pricing.price import price
from alm.unit_linked.pricing.pricer import Simulation
from alm.unit_linked.pricing.result import Price
from alm.unit_linked.reserves.deficiency import DeficiencyResult
from alm.unit_linked.reserves.keys import ReserveBasis
from alm.unit_linked.reserves.methods import Reserves
from alm.unit_linked.reserves.risk_premium import ReservesResult

__all__ = [
    "Band",
    "Basis",
    "Book",
    "Contract",
    "DeficiencyResult",
    "Delta",
    "DynamicLapse",
    "Expenses",
    "Filter",
    "Hedging",
    "HedgingResult",
    "Leland",
    "ModelPoint",
    "Naive",
    "Optimal",
    "Position",
    "Price",
    "ReserveBasis",
    "Reserves",
    "ReservesResult",
    "Simulation",
    "Strategy",
    "Tuning",
    "price",
]
