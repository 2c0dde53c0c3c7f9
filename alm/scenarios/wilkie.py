"""Wilkie's (1995) cascade of inflation, shares, bonds, cash and property, in his notation."""

import math
import tomllib
from collections.abc import Iterator
from functools import cache
from types import SimpleNamespace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from alm import machine
from alm.applicability import OnlyIf
from alm.errors import require_known
from alm.notes import Note, warning
from alm.scenarios.generator import Generator
from alm.scenarios.paths import Paths
from alm.spec import Array, Number, Rate, Spec

LOWEST_CONSOL_YIELD = 0.005
Yield = Annotated[Rate, Field(gt=0)]


@cache
def _calibration(name: str) -> dict[str, float]:
    files = {
        f.stem.removeprefix("wilkie-"): f for f in machine.shipped("scenarios").glob("wilkie-*")
    }
    require_known("calibration", "calibration", [name], sorted(files))
    values = tomllib.loads(files[name].read_text(encoding="utf-8"))
    parent = values.pop("extends", None)
    return (_calibration(parent) if parent else {}) | values


class Start(Spec):
    """Today's conditions. Any that is left out starts at its neutral level, given the others."""

    inflation: Rate | None = None
    """I, the force of inflation over the last year."""
    dividend_yield: Yield | None = None
    """Y."""
    consol_yield: Yield | None = None
    """C."""
    short_rate: Yield | None = None
    """B."""
    real_yield: Yield | None = None
    """R."""
    property_yield: Yield | None = None
    """Z."""


def _start(given: Any) -> Any:
    return {} if isinstance(given, str) and given == "neutral" else given


class Wilkie(Generator):
    """Yearly returns on five assets. Cash is risk free, and the consol yield is the benchmark."""

    fixed_steps_per_year: ClassVar[int] = 1

    model: str = "wilkie"
    calibration: Annotated[str, BeforeValidator(str)] = "1995"
    """The set of parameters: "1995" or "2011"."""
    parameters: dict[str, Number] = Field(default_factory=dict)
    """Parameters to override, under Wilkie's names, such as `{ QMU = 0.025 }`."""
    start: Annotated[Start, BeforeValidator(_start)] = Start()
    """The opening conditions: "neutral", or a table."""
    long_run: Annotated[
        Literal["calibration", "start"],
        OnlyIf(
            lambda x: x.start != Start(),
            "it centres the model on {section}.start, which is neutral",
        ),
    ] = "calibration"
    """The levels that inflation and yields revert to: the calibration's, or those given in `start`."""

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        require_known("parameters", "parameter", self.parameters, _calibration(self.calibration))
        for name, value in self.parameters.items():
            if name in ("YMU", "CMU", "RMU", "ZMU") and value <= 0:
                raise ValueError(f"parameters.{name} is a yield, and should be above 0.")
            if name.endswith("SD") and value < 0:
                raise ValueError(
                    f"parameters.{name} is a standard deviation: it cannot be negative."
                )
            if name.endswith("MU") and name != "BMU" and abs(value) > 0.4:
                raise ValueError(f"parameters.{name}: rates are decimals, so 3% is 0.03.")
        parameters_of(self)
        return self

    def names(self) -> tuple[str, ...]:
        return ("cash", "consols", "index_linked", "shares", "property")

    def factors(self) -> int:
        return 8

    def paths(self, normals: Array, steps_per_year: int) -> Paths:
        p = parameters_of(self)
        years, _, count = normals.shape
        sds = np.array([p.QSD, p.YSD, p.DSD, p.CSD, p.BSD, p.RSD, p.ZSD, p.ESD])
        returns, benchmark = np.empty((years, 5, count)), np.empty((years + 1, count))
        last = self._opening(p)
        benchmark[0] = last.C
        for year in range(years):
            now = _advance(p, last, normals[year] * sds[:, None])
            returns[year, 0] = last.B
            returns[year, 1] = last.C * (1 + 1 / now.C) - 1
            returns[year, 2] = np.exp(now.I) * last.R * (1 + 1 / now.R) - 1
            returns[year, 3] = np.exp(now.K) * last.Y * (1 + 1 / now.Y) - 1
            returns[year, 4] = np.exp(now.G) * last.Z * (1 + 1 / now.Z) - 1
            benchmark[year + 1] = now.C
            last = now
        return Paths(returns, returns[:, 0], benchmark)

    def _opening(self, p: SimpleNamespace) -> SimpleNamespace:
        """The state that gives the opening yields. Smoothed inflation starts at its mean."""
        start = self.start
        s = SimpleNamespace(DM=p.QMU, CM=p.QMU, EM=p.QMU, YE=0.0, DE=0.0)
        s.I = p.QMU if start.inflation is None else start.inflation
        s.Y = start.dividend_yield or p.YMU * math.exp(p.YW * s.I)
        s.YN = math.log(s.Y / p.YMU) - p.YW * s.I
        s.C, s.CN = max(p.CW * s.CM + p.CMU, LOWEST_CONSOL_YIELD), 0.0
        if start.consol_yield:
            s.C = start.consol_yield
            if s.C > p.CW * s.CM:
                s.CN = math.log((s.C - p.CW * s.CM) / p.CMU)
            else:  # no real yield is low enough, so the market must expect less inflation
                s.CM = (s.C - p.CMU) / p.CW
        s.B = start.short_rate or s.C * math.exp(-p.BMU)
        s.BD = math.log(s.C / s.B)
        s.R, s.Z = start.real_yield or p.RMU, start.property_yield or p.ZMU
        return s


def parameters_of(model: Wilkie) -> SimpleNamespace:
    """The calibration, centred on the start if that is asked for. Given parameters always hold."""
    p, start = SimpleNamespace(**_calibration(model.calibration) | model.parameters), model.start
    if model.long_run == "calibration":
        return p

    def centre(name: str, level: float) -> None:
        if name not in model.parameters:
            setattr(p, name, level)

    if start.inflation is not None:
        centre("QMU", start.inflation)
    if start.dividend_yield:
        centre("YMU", start.dividend_yield * math.exp(-p.YW * p.QMU))
    if start.consol_yield:
        centre("CMU", start.consol_yield - p.CW * p.QMU)
        if p.CMU <= 0:
            raise ValueError(
                f"long_run: the model's real yield is above zero, so a consol yield of "
                f"{start.consol_yield:.2%} cannot last beside inflation of {p.QMU:.2%}. Set "
                "start.inflation, or parameters.QMU, below it."
            )
    if start.short_rate:
        centre("BMU", math.log((p.CW * p.QMU + p.CMU) / start.short_rate))
    if start.real_yield:
        centre("RMU", start.real_yield)
    if start.property_yield:
        centre("ZMU", start.property_yield)
    return p


def drifts(model: Wilkie) -> Iterator[Note]:
    """Warn of opening conditions that are far from the levels to which the model pulls them."""
    p = parameters_of(model)
    consol_yield = p.CW * p.QMU + p.CMU
    levels = {
        "inflation": p.QMU,
        "dividend_yield": p.YMU * math.exp(p.YW * p.QMU),
        "consol_yield": consol_yield,
        "short_rate": consol_yield * math.exp(-p.BMU),
        "real_yield": p.RMU,
        "property_yield": p.ZMU,
    }
    pulled = [
        f"{name} from {given:.1%} to {levels[name]:.1%}"
        for name, given in model.start
        if given is not None and abs(given - levels[name]) > 0.1 * abs(levels[name])
    ]
    if pulled:
        cure = 'Set scenarios.long_run = "start" to centre them on the start'
        if model.long_run == "start":
            cure = "scenarios.parameters holds them there"
        yield warning(
            "start-drifts",
            "scenarios.long_run",
            f"Wilkie's model pulls the start back to its long-run levels: {', '.join(pulled)}. "
            "Returns follow those levels and not today's, and an asset whose yield rises loses "
            f"value on the way. {cure}.",
        )


def _advance(p: SimpleNamespace, last: SimpleNamespace, shocks: Array) -> SimpleNamespace:
    """One year of the cascade."""
    QE, YE, DE, CE, BE, RE, ZE, EE = shocks
    s = SimpleNamespace(YE=YE, DE=DE)
    # Force of inflation
    s.I = p.QMU + p.QA * (last.I - p.QMU) + QE
    # Dividend yield
    s.YN = p.YA * last.YN + YE
    s.Y = p.YMU * np.exp(p.YW * s.I + s.YN)
    # Dividend growth
    s.DM = p.DD * s.I + (1 - p.DD) * last.DM
    s.K = p.DW * s.DM + (1 - p.DW) * s.I + p.DMU + p.DY * last.YE + p.DB * last.DE + DE
    # Consol yield
    s.CM = p.CD * s.I + (1 - p.CD) * last.CM
    s.CN = p.CA * last.CN + p.CY * YE + CE
    s.C = np.maximum(p.CW * s.CM + p.CMU * np.exp(s.CN), LOWEST_CONSOL_YIELD)
    # Short rate
    s.BD = p.BMU + p.BA * (last.BD - p.BMU) + BE
    s.B = s.C * np.exp(-s.BD)
    # Real yield
    s.R = p.RMU * np.exp(p.RA * np.log(last.R / p.RMU) + p.RBC * CE + RE)
    # Property yield
    s.Z = p.ZMU * np.exp(p.ZA * np.log(last.Z / p.ZMU) + ZE)
    # Rent growth
    s.EM = p.ED * s.I + (1 - p.ED) * last.EM
    s.G = p.EW * s.EM + (1 - p.EW) * s.I + p.EMU + p.EBZ * ZE + EE
    return s
