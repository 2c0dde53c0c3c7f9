"""Writes keys.md from the schema. Run it with `make docs`."""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from alm import curves, decrements, scenarios, unit_linked, with_profits
from alm.optimise import Mix
from alm.regulation import market, regime
from alm.spec import Spec
from alm.studies.goal import Goal
from alm.studies.kinds import Study, hedging, mix, pricing
from alm.studies.schema import meaning_of
from alm.unit_linked.hedging.wrong_model import WrongModel
from alm.with_profits import BonusRule, ReservingRule

INTRO = """# Study keys

Generated from the schema by `make docs`. Rates are decimals, and paths are relative to the study
file. Each section is also the constructor of the Python class named under it.
A default of — means that the key may be left out.

Every study has `kind`, and may have `title`, `[sweep]`, `[cases.NAME]` and `[solve]`
(see [what-if studies](what-if.md)). The other sections are:

| kind | sections (required in bold) |
|---|---|
"""


def family(base, heading):
    """The sections of the members that ship with alm, each without the keys that all share."""
    members = sorted(base.members().items())
    return [
        (heading.format(name), cls, base)
        for name, cls in members
        if cls.__module__.startswith("alm.")
    ]


SECTIONS = [
    ("[scenarios]: any generator", scenarios.Generator, None),
    *family(scenarios.Generator, '[scenarios] model = "{}"'),
    ("[scenarios.start]", scenarios.wilkie.Start, None),
    ("[scenarios.assets.NAME]", scenarios.Asset, None),
    ("[scenarios.swaptions]", scenarios.Swaptions, None),
    ("[[scenarios.swaptions.quotes]]", scenarios.Swaption, None),
    ("[scenarios.history]", scenarios.History, None),
    ("[scenarios]: a file", scenarios.ScenarioFile, None),
    ("[curve], [scenarios.curve] and [basis.rate]", curves.Curve, None),
    ("[shocks]", scenarios.Shocks, None),
    ("mortality and lapse, as tables", decrements.Decrement, None),
    ("[fund]", with_profits.Fund, None),
    *family(BonusRule, 'fund.bonus = "{}"'),
    *family(ReservingRule, 'fund.reserving = "{}"'),
    ("[fund.opening]", with_profits.Opening, None),
    ("[fund.book]", with_profits.Book, None),
    ("[[fund.book.points]], and the columns of its file", with_profits.ModelPoint, None),
    ("[fund.expenses]", with_profits.Expenses, None),
    ("[fund.dynamic_lapse]", with_profits.DynamicLapse, None),
    ("[objective]", with_profits.Objective, None),
    ("[portfolio]", with_profits.Portfolio, None),
    ("[portfolio.dynamic]", with_profits.Dynamic, None),
    ("[limits]", with_profits.Limits, None),
    ("[limits.groups.NAME]", with_profits.Group, None),
    ("[solver]", with_profits.Solver, None),
    ("[validation]", with_profits.Validation, None),
    ("[valuation]", with_profits.Valuation, None),
    ("[capital]. A curve's takes only regime and interest", with_profits.Capital, None),
    ("[capital.assets.NAME]", market.Holding, None),
    ("[capital.stresses.NAME]", with_profits.Stress, None),
    ("[capital.interest]", regime.InterestRules, None),
    ("[capital.equity]", regime.EquityRules, None),
    ("[capital.property]", regime.PropertyRules, None),
    ("[capital.spread]", regime.SpreadRules, None),
    ("[capital.life]", regime.LifeRules, None),
    ("[capital.operational]", regime.OperationalRules, None),
    ("[capital.risk_margin]", regime.MarginRules, None),
    ("[capital.minimum]", regime.MinimumRules, None),
    ("[contract]", unit_linked.Contract, None),
    ("[contract.dynamic_lapse]", unit_linked.DynamicLapse, None),
    ("[contract.expenses]", unit_linked.Expenses, None),
    ("[simulation]", unit_linked.Simulation, None),
    ("[basis]: pricing and hedging", unit_linked.Basis, None),
    ("[positions]", pricing.Positions, None),
    ("[[strategies]]: any rule", unit_linked.Strategy, None),
    *family(unit_linked.Strategy, '[[strategies]] rule = "{}"'),
    ("[hedging]", hedging.HedgingOptions, None),
    ("[wrong_model]", WrongModel, None),
    ("[tuning]", unit_linked.Tuning, None),
    ("[book]", unit_linked.Book, None),
    ("[[book.points]], and the columns of a book's file", unit_linked.ModelPoint, None),
    ("[mix]", Mix, None),
    ("[mix]: more keys in a hedging study", hedging.StrategyMix, Mix),
    ("[mix]: more keys in a mix study", mix.OutsideMix, Mix),
    ("[basis]: reserves", unit_linked.ReserveBasis, None),
    ("[reserves]", unit_linked.Reserves, None),
    ("[solve]", Goal, None),
]


def units(node):
    """The units, or the choices, found anywhere in a field's type."""
    if isinstance(node, FieldInfo):
        yield from (node.json_schema_extra or {}).values()
        yield from units(node.annotation)
    elif get_origin(node) is Literal:
        yield ", ".join(f"`{json.dumps(choice)}`" for choice in get_args(node))
    elif node is bool:
        yield "`true`, `false`"
    else:
        for part in get_args(node)[::-1]:
            yield from units(part)


def default(field):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    value = getattr(value, "rule", None) if isinstance(value, Spec) else value
    return "—" if value in (None, (), {}) else f"`{json.dumps(value)}`"


def page():
    lines = [INTRO.rstrip("\n")]
    for kind, study in sorted(Study.members().items()):
        fields = {k: f for k, f in study.model_fields.items() if k not in Study.model_fields}
        lines.append(
            f"| `{kind}` | {', '.join(f'**{k}**' if f.is_required() else k for k, f in fields.items())} |"
        )
    for heading, cls, shared in SECTIONS:
        public = cls.__module__.split(".")[1]
        is_public = public not in ("studies", "regulation") and cls.__name__ not in (
            "Start",
            "WrongModel",
        )
        name = f"`alm.{public}.{cls.__name__}`. " if is_public else ""
        lines += ["", f"## {heading}", "", name + cls.__doc__.strip().splitlines()[0]]
        rows = [
            f"| `{key}` | {next(units(field), '')} | {'required' if field.default == '' else default(field)} "
            f"| {meaning_of(cls, key) or 'A table: see below.'} |"
            for key, field in cls.model_fields.items()
            if not (shared and key in shared.model_fields)
            or (key == "steps_per_year" and field.default)
        ]
        if rows:
            lines += [
                "",
                "| key | unit or choices | default | meaning |",
                "|---|---|---|---|",
                *rows,
            ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("keys.md").write_text(page(), encoding="utf-8")
