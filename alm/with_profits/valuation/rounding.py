"""What rounding a book's guarantees into classes does to its value."""

from dataclasses import replace

from alm.estimates import Estimate
from alm.with_profits.in_force import kinds_of, policies_of
from alm.with_profits.projection import Model, Projection
from alm.with_profits.valuation.appraiser import Appraiser
from alm.with_profits.valuation.valuer import PARTS, Valuer

_MOST_CLASSES, _FINER = 200, 5


def rounding_error(mix: Projection, appraiser: Appraiser) -> Estimate:
    """The value to shareholders, less that with the guarantees as they are, on the first scenarios.

    Too many guarantees for that are rounded five times more finely, which leaves about 4% of the error.
    """
    model, book = mix.model, mix.model.fund.book
    assert book is not None and book.round_guarantees is not None
    few = len(kinds_of(model.fund).drop_duplicates(["guarantee", "participation", "retained"]))
    step = None if few <= _MOST_CLASSES else book.round_guarantees / _FINER
    fund = model.fund.model_copy(
        update={"book": book.model_copy(update={"round_guarantees": step})}
    )
    policies = policies_of(fund, model.policies.years)
    equations = model.equations.replace(several_cohorts=len(policies.guarantees) > 1)

    def value(each: Model) -> Estimate:
        valuer = Valuer(each, appraiser.market).sample
        runs = valuer.runs(each.opening(), [valuer.no_shock])
        return valuer.estimate(
            valuer.revalue(runs, valuer.promised(runs), mix.decisions), PARTS[0], 0
        )

    finer = replace(model, fund=fund, policies=policies, equations=equations)
    return (value(model) - value(finer)).times(model.policies.unit)
