"""A kernel as C in which every number is a vector, with one instance in each lane.

The vectors are those of gcc and clang. Arithmetic rounds as it does for one instance at a time. So do sines and the
like, unless `exact` is off: then they are glibc's vector functions, which may be off by four in the last digit.
"""

from __future__ import annotations

import math

import casadi as ca

from .machine import VectorUnit, vector_function

_FORMULAS = {
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "2. * {0}",
    ca.OP_INV: "1. / {0}",
    ca.OP_LT: "TRUTH({0} < {1})",
    ca.OP_LE: "TRUTH({0} <= {1})",
    ca.OP_EQ: "TRUTH({0} == {1})",
    ca.OP_NE: "TRUTH({0} != {1})",
    ca.OP_NOT: "TRUTH({0} == 0.)",
    ca.OP_AND: "TRUTH(({0} != 0.) & ({1} != 0.))",
    ca.OP_OR: "TRUTH(({0} != 0.) | ({1} != 0.))",
    ca.OP_IF_ELSE_ZERO: "WHERE({0} != 0., {1})",
    ca.OP_FABS: "(Lanes)((Bits){0} & ~SIGN)",
    ca.OP_COPYSIGN: "(Lanes)(((Bits){0} & ~SIGN) | ((Bits){1} & SIGN))",
    ca.OP_SIGN: "CHOOSE({0} < 0., ALL(-1.), CHOOSE({0} > 0., ALL(1.), {0}))",
    # As in C, a NaN gives way to a number.
    ca.OP_FMIN: "CHOOSE(({1} < {0}) | ({0} != {0}), {1}, {0})",
    ca.OP_FMAX: "CHOOSE(({1} > {0}) | ({0} != {0}), {1}, {0})",
}
_OF_ONE = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil erf log1p expm1"
_OF_TWO = "pow atan2 fmod remainder hypot"
_FUNCTIONS = {
    **{getattr(ca, f"OP_{name.upper()}"): (name, 1) for name in _OF_ONE.split()},
    **{getattr(ca, f"OP_{name.upper()}"): (name, 2) for name in _OF_TWO.split()},
    ca.OP_CONSTPOW: ("pow", 2),
}

_PRELUDE = """#include <math.h>
#include <stddef.h>
#define LANES {lanes}
typedef double Lanes __attribute__((vector_size(8 * LANES)));
typedef long long Bits __attribute__((vector_size(8 * LANES)));
typedef Lanes LooseLanes __attribute__((aligned(8), may_alias));
#define EACH(f) {each}
#define EACH_PAIR(f) {pairs}
#define ALL(x) ((Lanes){{{every}}})
#ifdef __clang__
#define SHUFFLE(x, y, ...) __builtin_shufflevector(x, y, __VA_ARGS__)
#else
#define SHUFFLE(x, y, ...) __builtin_shuffle(x, y, (Bits){{__VA_ARGS__}})
#endif
#define LOW_HALVES(x, y) SHUFFLE(x, y, {low})
#define HIGH_HALVES(x, y) SHUFFLE(x, y, {high})
#define SIGN ((Bits)ALL(-0.))
#define WHERE(mask, x) ((Lanes)((Bits)(mask) & (Bits)(x)))
#define TRUTH(mask) WHERE(mask, ALL(1.))
#define CHOOSE(mask, x, y) ((Lanes)((Bits)WHERE(mask, x) | (Bits)WHERE(~(mask), y)))
"""
# Lanes often agree, as in a function of time with the same parameters for all, and then one call serves them.
_LANE_BY_LANE = """static Lanes {name}_lanes({parameters}) {{
    Lanes values = x;
    for (int l = 0; l < LANES; l++) values[l] = l && {is_same} ? values[l - 1] : {name}({arguments});
    return values;
}}
"""
_SQUARE_ROOT = """static inline Lanes sqrt_lanes(Lanes x) {
    __asm__("vsqrtpd %0, %0" : "+v"(x));
    return x;
}
"""
"""For AVX. It rounds as the scalar instruction does."""


def prelude(unit: VectorUnit) -> str:
    """The types and macros. `EACH(f)` lists f(0), f(1) and so on, for every lane."""
    each = ", ".join(f"f({lane})" for lane in range(unit.lanes))
    pairs = ", ".join(f"f({pair}, {2 * pair}, {2 * pair + 1})" for pair in range(unit.lanes // 2))
    mixed = [f"{lane}, {unit.lanes + lane}" for lane in range(unit.lanes)]
    low, high = ", ".join(mixed[: unit.lanes // 2]), ", ".join(mixed[unit.lanes // 2 :])
    every = ", ".join(["x"] * unit.lanes)
    return _PRELUDE.format(lanes=unit.lanes, each=each, pairs=pairs, every=every, low=low, high=high)


def in_lanes(function: ca.Function, unit: VectorUnit, exact: bool) -> tuple[str, str] | None:
    """The declarations that a function needs, and its statements, which use `READ(k)` and `WRITE(k, value)`.

    None if it holds an operation that has no form in lanes, such as a call.
    """
    declarations: dict[tuple[str, int], str] = {}
    statements = ["Lanes " + ", ".join(f"a{k}" for k in range(max(function.sz_w(), 1))) + ";"]
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        names = [f"a{source}" for source in sources]
        if operation == ca.OP_OUTPUT:
            statements.append(f"WRITE({targets[1]}, {names[0]});")
            continue
        if operation == ca.OP_INPUT:
            value = f"READ({sources[1]})"
        elif operation == ca.OP_CONST:
            value = f"ALL({_literal(function.instruction_constant(k))})"
        elif operation in _FORMULAS:
            value = _FORMULAS[operation].format(*names)
        elif operation in _FUNCTIONS:
            called = _FUNCTIONS[operation]
            if called not in declarations:
                declarations[called] = _declaration(*called, unit, exact)
            value = f"{called[0]}_lanes({', '.join(names)})"
        else:
            return None
        statements.append(f"a{targets[0]} = {value};")
    return "".join(declarations.values()), "\n".join(statements)


def _declaration(name: str, count: int, unit: VectorUnit, exact: bool) -> str:
    letters = "xy"[:count]
    parameters = ", ".join(f"Lanes {letter}" for letter in letters)
    if name == "sqrt" and unit.letter:
        return _SQUARE_ROOT
    symbol = None if exact else vector_function(name, count, unit)
    if symbol:
        return f'Lanes {name}_lanes({parameters}) __asm__("{symbol}") __attribute__((const));\n'
    arguments = ", ".join(f"{letter}[l]" for letter in letters)
    is_same = " && ".join(f"((Bits){letter})[l] == ((Bits){letter})[l - 1]" for letter in letters)
    return _LANE_BY_LANE.format(name=name, parameters=parameters, arguments=arguments, is_same=is_same)


def _literal(value: float) -> str:
    if math.isnan(value):
        return "NAN"
    if math.isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    return value.hex()
