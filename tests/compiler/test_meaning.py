"""Seeded random rules mean the same on arrays, on plain numbers, compiled and in Pyomo."""

import math
import operator
import random
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest

from alm import InputError
from alm.arithmetic import EXACT
from alm.compiler import trace
from alm.compiler.guard import guarded
from alm.spec import Spec
from alm.with_profits.solving.pyomo_ops import PyomoOps

LANES = 64
EDGES = [0.0, -0.0, 1.0, -1.0, 2.0, 3.0, -3.0, 0.5, 49.0, 0.1, 709.5, 800.0, -740.0, -800.0]
EDGES += [1e-310, math.inf, -math.inf, math.nan]
LEAVES = ["x", "y"] * 5 + ["shared", "key", "zero", "negative", "whole", "flag"]
LEAVES += ["0", "1", "2", "-1", "3", "0.5", "0.1", "True", "np.float64(1.5)", "math.inf"]
CONDITIONS = [f"(N {sign} N)" for sign in ("<", "<=", ">", ">=", "==", "!=")]
LOGIC = ["(C & C)", "(C | C)", "(C ^ C)", "(~C)", "np.logical_and(N, V)", "np.logical_not(V)"]
CORNERS = ["(N + V)", "(V - N)", "(N * V)", "(N / V)", "(V / N)", "(-V)", "abs(V)", "(V ** N)"]
CORNERS += ["(N ** V)", "(V ** 2)", "(V ** 3)", "(V ** -1)", "np.sqrt(V)", "np.clip(V, N, N)"]
CORNERS += [f"ops.{name}(N)" for name in ("positive", "absolute", "log", "exp")]
CORNERS += [f"ops.{name}(N, N)" for name in ("maximum", "minimum", "power")]
JUMPS = ["C", "(C + C)", "(C - C)", "(-C)", "(C * N)", "(V % N)", "(N % V)", "(V // N)"]
JUMPS += ["ops.floor(N)", "ops.where(C, N, N)", "ops.where(N, N, N)", "np.sign(V)"]
JUMPS += ["np.where(C, N, N)", "np.fmax(V, N)"]


def expression(draw, forms, kind="N", depth=3):
    """Random text. N is any number, V one that holds a value of the model, and C a condition."""
    if kind == "C":
        logical = depth > 1 and draw.random() < 0.4
        form = draw.choice(LOGIC) if logical else draw.choice(CONDITIONS).replace("N", "V", 1)
    elif depth <= 0 or (depth < 3 and draw.random() < 0.3):
        return draw.choice(LEAVES if kind == "N" else LEAVES[:14])
    else:
        form = draw.choice(forms)
    return "".join(expression(draw, forms, c, depth - 1) if c in "NVC" else c for c in form)


class Inputs(NamedTuple):
    x: object
    y: object
    shared: object


class Written(Spec):
    texts: tuple[str, ...]
    key: float = 0.3
    zero: float = 0.0
    negative: float = -2.0
    whole: int = 3
    flag: bool = True

    def value(self, inputs, index, ops):
        names = dict(self) | inputs._asdict() | {"ops": ops, "np": np, "math": math}
        return eval(self.texts[index], names)


def run(rule, inputs, index, ops):
    return guarded(rule, ops, {"shared"}).value(inputs, index, ops)


def source(rule, loop):
    inputs = Inputs(loop.lane("rows", 0), loop.lane("rows", 1), loop.scalar("shared", 0))
    values = [run(rule, inputs, i, trace.Symbolic()) for i in range(len(rule.texts))]
    call = loop.call({loop.cell("out", i): value for i, value in enumerate(values)})
    return f"def kernel(rows, shared, parameters, out):\n    {call}\n"


def compiled(rule, rows, shared):
    out = np.empty((len(rule.texts), LANES))
    kernel = trace.kernel(source, rule, LANES)
    kernel(rows.ravel(), np.array([shared]), np.array([*trace.parameters(rule)]), out.ravel())
    return out


def on_arrays(rule, rows, shared, ops=EXACT):
    values = (run(rule, Inputs(*rows, shared), i, ops) for i in range(len(rule.texts)))
    return np.array([np.broadcast_to(value, LANES) for value in values])


def in_pyomo(rule, index, shared):
    """The expression as a function of x and y, with no corner rounded off."""
    model = pyo.ConcreteModel()
    model.x, model.y, model.smoothing = pyo.Var(), pyo.Var(), pyo.Var(initialize=0.0)
    built = run(rule, Inputs(model.x, model.y, shared), index, PyomoOps(model, False))

    def at(x, y):
        model.x.value, model.y.value = float(x), float(y)
        return pyo.value(built)

    return at


def same(a, b, tolerance=1e-9):
    return np.isclose(a, b, rtol=tolerance, atol=tolerance, equal_nan=True)


class Rough(type(EXACT)):
    """Exact but for the last digits of exp, log and powers, in which libraries may differ."""

    def __init__(self, error):
        self.factor = 1 + error

    def exp(self, a):
        return super().exp(a) * np.where(a == 0, 1, self.factor)

    def log(self, a):
        return super().log(a) * self.factor

    def raised(self, a, b):
        return super().raised(a, b) * np.where((b == 0) | (abs(a) == 1), 1, self.factor)


def points(seed):
    draw = np.random.default_rng(seed)
    return np.where(
        draw.random((2, LANES)) < 0.6, draw.choice(EDGES, (2, LANES)), draw.normal(0, 2, (2, LANES))
    )


def check_compiled(seed, count):
    draw = random.Random(seed)
    rule = Written(texts=[expression(draw, CORNERS + JUMPS) for _ in range(count)])
    for trial, shared in enumerate([0.7, 0.0, -3.0, math.inf, math.nan]):
        rows = points(trial)
        exact = on_arrays(rule, rows, shared)
        rough = [on_arrays(rule, rows, shared, Rough(error)) for error in (2e-13, -2e-13)]
        settled = same(rough[0], exact) & same(rough[1], exact)
        assert settled.mean() > 0.9  # or little would be compared
        wrong = np.argwhere(settled & ~same(compiled(rule, rows, shared), exact))
        assert not [(rule.texts[i], *rows[:, j], shared) for i, j in wrong]
        for j in range(4):  # as the ledger does
            plain = [run(rule, Inputs(*rows[:, j], shared), i, EXACT) for i in range(count)]
            assert same(plain, exact[:, j])[settled[:, j]].all()


@pytest.mark.parametrize("seed", range(3))
def test_random_rules_mean_the_same_compiled_and_on_plain_numbers(seed):
    check_compiled(seed, 20)  # the time to compile grows faster than the number


def check_pyomo(seed, count):
    draw, rows = random.Random(seed), np.random.default_rng(seed).normal(1, 2, (2, LANES))
    forms = [CORNERS, CORNERS, CORNERS + JUMPS]
    rule = Written(texts=[expression(draw, forms[i % 3]) for i in range(count)])
    compared = refused = 0
    for index, text in enumerate(rule.texts):
        try:
            at = in_pyomo(rule, index, 0.7)
        except InputError as error:
            assert "the Pyomo method cannot" in str(error), text
            refused += 1
            continue
        for x, y in rows.T[:8]:
            watched = Watched()
            exact = run(rule, Inputs(np.array([x]), np.array([y]), 0.7), index, watched)
            if watched.largest < 1e6:  # Ipopt has no use for a point at which a part is infinite
                assert same(at(x, y), exact).all(), (text, x, y)
                compared += 1
    assert compared > 4 * count and refused


class Watched(type(EXACT)):
    largest = 0.0

    def checked(self, form, values):
        result = super().checked(form, values)
        self.largest = np.maximum(self.largest, abs(result).max())
        return result


def test_random_rules_mean_the_same_in_pyomo_or_are_refused():
    check_pyomo(0, 400)


def test_operators_mean_what_they_do_on_python_s_floats():
    draw = random.Random(1)
    signs = {"%": operator.mod, "//": operator.floordiv, "/": operator.truediv, "**": operator.pow}
    rule = Written(texts=[f"x {sign} y" for sign in signs])
    rows = np.array(
        [[draw.choice([-7, -1, 0.3, 1, 6, 49]), draw.choice([-3, 2, 3, 49])] for _ in range(LANES)]
    )
    rows[:3] = [[1, 0.1], [0.3, 0.1], [6, -0.7]]
    expected = [[sign(x, y) for x, y in rows.tolist()] for sign in signs.values()]
    assert np.allclose(on_arrays(rule, rows.T, 0.0), expected, rtol=1e-15, atol=0)


NAN, INF = math.nan, math.inf
MEANINGS = {  # at x = 2 and y = NaN, with `shared` at 3
    "(x > 1) + (x > 0)": 2,
    "(x > 3) - (x > 0)": -1,
    "-(x > 1)": -1,
    "~(x > 1) | (y > 0)": 0,
    "~(y > 0)": 1,
    "~(key > 0)": 0,
    "(np.log(2) * key > 0) + (np.log(2) * key > 0)": 2,
    "flag & (x > 1)": 1,
    "ops.maximum(x, y)": NAN,
    "ops.minimum(x, y)": NAN,
    "0 * y": NAN,
    "y - y": NAN,
    "y == y": 0,
    "ops.where(y, 1, 2)": 1,
    "ops.where(x > 1, 5, y)": 5,
    "ops.where(zero > 0, 1 / zero, 4)": 4,
    "1 / zero": INF,
    "1 / -(x - 2)": INF,
    "negative ** 0.5": NAN,
    "ops.power(-x, whole)": -8,
    "ops.power(x - 2, zero)": 1,
    "ops.power(x - 2, key)": 0,
    "ops.power(2, -1)": 0.5,
    "ops.log(x - 2)": -INF,
    "ops.log(-x)": NAN,
    "ops.log(x / 0)": INF,
    "ops.exp(400 * x)": INF,
    "ops.exp(-400 * x) == 0": 1,
    "-x % 3": 1,
    "-x // 3": -1,
    "(x + 47) / 49 == 1": 1,
    "shared / 10 <= 0.3": 1,
    "(x + 3) * 0.1 - 0.5 > 0": 0,
}


def test_the_edges_have_their_stated_meanings():
    rule, rows = Written(texts=list(MEANINGS)), np.repeat([[2.0], [NAN]], LANES, axis=1)
    for way in (on_arrays, compiled):
        found = dict(zip(MEANINGS, way(rule, rows, 3.0)[:, 0], strict=True))
        assert found == pytest.approx(MEANINGS, rel=1e-14, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("x if x > 0 else 0", "ops.where"),
        ("x > 0 and y > 0", "&"),
        ("not x", "~"),
        ("0 < x < 1", "&"),
        ("max(x, 0)", "ops.maximum"),
        ("x > 0 & y", "brackets"),
        ("~flag & (x > 0)", "`not`"),
        ("math.exp(x)", "ops.exp"),
        ("round(x)", "ops.floor"),
        ("np.mean(x)", "functions of `ops`"),
        ("x.clip(0)", "functions of `ops`"),
        ("x + 1 / (whole - 3)", "keys"),
        ("x * (-whole) ** 0.5", "Floor the base"),
        ("None", "one number"),
    ],
)
def test_what_has_no_common_meaning_is_refused_with_its_cure(text, cure):
    rule = Written(texts=[text])
    for way in (on_arrays, compiled):
        with pytest.raises(InputError, match=rf"Written\.value: .*{cure}"):
            way(rule, points(0), 0.0)
    with pytest.raises(InputError, match=r"Written\.value: "):
        in_pyomo(rule, 0, 0.0)


def test_numpy_s_other_functions_work_on_arrays_and_are_refused_on_symbols():
    rule, rows = Written(texts=["np.tanh(x)", "np.interp(x, [0, 1], [0, key])"]), points(0)
    expected = [np.tanh(rows[0]), np.interp(rows[0], [0, 1], [0, 0.3])]
    assert same(on_arrays(rule, rows, 0.0), expected).all()
    with pytest.raises(InputError, match="tanh does not work on accounts"):
        compiled(rule, rows, 0.0)
    with pytest.raises(InputError, match="interp does not work on accounts"):
        in_pyomo(rule, 1, 0.0)


def test_pyomo_loses_no_digits_to_a_distant_cap():
    rule = Written(texts=["np.clip(x, -math.inf, math.inf)", "ops.minimum(x, 1e30)"])
    assert in_pyomo(rule, 0, 0.0)(0.3, 0) == 0.3
    with pytest.raises(InputError, match=r"math\.inf"):
        in_pyomo(rule, 1, 0.0)
