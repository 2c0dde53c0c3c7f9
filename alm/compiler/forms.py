"""How each of CasADi's operations is printed."""

import hashlib
import math
from pathlib import Path

import casadi

HEADER = """import math

import numpy as np

from alm.compiler.jit import separate
from alm.compiler.vector import exp, log, total
"""
_FORMS = {
    casadi.OP_ASSIGN: "{0}",
    casadi.OP_ADD: "{0} + {1}",
    casadi.OP_SUB: "{0} - {1}",
    casadi.OP_MUL: "{0} * {1}",
    casadi.OP_DIV: "{0} / {1}",
    casadi.OP_NEG: "-{0}",
    casadi.OP_INV: "1.0 / {0}",
    casadi.OP_SQ: "{0} * {0}",
    casadi.OP_TWICE: "2.0 * {0}",
    casadi.OP_SQRT: "math.sqrt({0})",
    casadi.OP_EXP: "exp({0})",
    casadi.OP_LOG: "log({0})",
    casadi.OP_POW: "{0} ** {1}",
    casadi.OP_CONSTPOW: "{0} ** {1}",
    casadi.OP_FABS: "abs({0})",
    casadi.OP_SIGN: "np.sign({0})",
    casadi.OP_FLOOR: "np.floor({0})",
    casadi.OP_FMAX: "{1} if {1} > {0} else {0}",
    casadi.OP_FMIN: "{1} if {1} < {0} else {0}",
    casadi.OP_LT: "1.0 if {0} < {1} else 0.0",
    casadi.OP_LE: "1.0 if {0} <= {1} else 0.0",
    casadi.OP_EQ: "1.0 if {0} == {1} else 0.0",
    casadi.OP_NE: "1.0 if {0} != {1} else 0.0",
    casadi.OP_NOT: "1.0 if {0} == 0.0 else 0.0",
    casadi.OP_IF_ELSE_ZERO: "{1} if {0} != 0.0 else 0.0",
}
_STRICT = _FORMS | {
    casadi.OP_MUL: "edges.times({0}, {1})",
    casadi.OP_SQ: "edges.times({0}, {0})",
    casadi.OP_DIV: "edges.over({0}, {1})",
    casadi.OP_INV: "edges.over(1.0, {0})",
    casadi.OP_EXP: "np.exp({0})",
    casadi.OP_LOG: "np.log({0})",
    casadi.OP_FMOD: "np.fmod({0}, {1})",
    casadi.OP_FMAX: "{1} if ({1} > {0}) | ({1} != {1}) else {0}",
    casadi.OP_FMIN: "{1} if ({1} < {0}) | ({1} != {1}) else {0}",
}
# Within the loop over scenarios, a call to the C library would rule out vector instructions.
_STRICT_IN_LOOP = _STRICT | {
    casadi.OP_EXP: "edges.exp({0})",
    casadi.OP_LOG: "edges.log({0})",
    casadi.OP_POW: "edges.power({0}, {1})",
    casadi.OP_CONSTPOW: "edges.power({0}, {1})",
}


def strict_header() -> str:
    """The imports for strict forms. A kernel is cached by its source, so this covers theirs."""
    digest = hashlib.sha256(Path(__file__).with_name("edges.py").read_bytes()).hexdigest()
    return f"{HEADER}from alm.compiler import edges  # {digest}\n"


def form(operation: int, strict: bool, in_loop: bool) -> str:
    """An operation's text, with places for its operands. A user's rule needs the strict one."""
    forms = _FORMS
    if strict:
        forms = _STRICT_IN_LOOP if in_loop else _STRICT
    if operation not in forms:
        raise TypeError("it uses a function that cannot be compiled")
    return forms[operation]


def constant(value: float) -> str:
    """A number's text."""
    return "math.nan" if math.isnan(value) else repr(value).replace("inf", "math.inf")
