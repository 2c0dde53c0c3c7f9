"""Every date of one path, from the account's equations run on plain numbers."""

import math
from typing import Any

import numpy as np
import pandas as pd

from alm.arithmetic import EXACT
from alm.scenarios.stream import BLOCK, Stream
from alm.unit_linked.hedging.account import DATED, Account, DateInputs, advance, before_trading
from alm.unit_linked.hedging.account_loops import bands_of
from alm.unit_linked.hedging.exposure import Exposure
from alm.unit_linked.hedging.hedge_setup import HedgeSetup, Scheduled
from alm.unit_linked.hedging.strategies import label


def ledger(stream: Stream, setup: HedgeSetup, path: int) -> pd.DataFrame:
    """Each strategy's account on a path, counting paths from 0."""
    index, lane = divmod(path, BLOCK)
    block, fund = setup.block(stream, index), np.zeros(stream.steps + 1)
    totals, scheduled = (np.zeros((len(x), len(fund))) for x in (setup.rows, Scheduled._fields))
    for policy in setup.policies:
        exposure = Exposure(policy, setup)
        (own, states), dates = exposure.rows(block.returns), exposure.dates.steps + 1
        fund[:dates] += policy.count * states.fund[:, lane]
        totals[:, :dates] += own[:, :, lane]
        scheduled[:, :dates] += exposure.scheduled
    market = {"returns": np.append(0.0, block.returns[:, lane]), "benefit": totals[0]}
    if block.interest is not None:
        market["interest"] = np.append(1.0, block.interest[:, lane])
    rows = []
    for strategy, needs in zip(setup.strategies, setup.needs, strict=True):
        series = (
            dict(zip(DATED, setup.dates(Scheduled(*scheduled), strategy).T, strict=True)) | market
        )
        series |= {name: totals[setup.rows.index(row)] for name, row in needs.items()}
        account, bands = Account(0.0, 0.0, 0.0, 0.0, 0.0), bands_of(strategy, setup)
        for step in range(len(fund)):
            last, now = (
                account,
                DateInputs(**{name: values[step] for name, values in series.items()}),
            )
            steered = now if bands is None else _steered(bands, step, last, now)
            account = advance(strategy, last, steered, setup.convention, EXACT)
            figures = {
                "time": step / stream.steps_per_year,
                "return": now.returns,
                "fund": fund[step],
                **({"fees": now.fees} if setup.for_fee else {"premium": now.premium}),
                "benefit": now.benefit,
                "target": now.target if "target" in needs else math.nan,
                "trade": account.holding - last.holding * (1 + now.returns),
                "cost": account.costs - last.costs,
                "holding": account.holding,
                "cash": account.cash,
                "wealth": account.holding + account.cash,
            }
            rows.append(
                {"strategy": label(strategy), "step": step}
                | {name: float(value) for name, value in figures.items()}
                | {"revised": bool(account.revisions > last.revisions)}
            )
    return pd.DataFrame(rows)


def _steered(bands: Any, step: int, account: Account, now: DateInputs) -> DateInputs:
    """A date whose target is the holding that an optimal hedge calls for."""
    from alm.unit_linked.hedging.optimal.bellman import steer

    held, _, profit = before_trading(account, now, EXACT)
    wanted = np.zeros(1)
    steer(bands, step, *np.array([[now.fund], [now.target], [held], [profit]]), wanted)
    return now._replace(target=wanted[0])
