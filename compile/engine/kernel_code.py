"""The C that runs a kernel over its instances, for the "c" back end and for exports alike."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from hashlib import sha256

import casadi as ca

from ..ir.derived import Derived, Sizes, sizes_of
from ..toolchain.cache import Recipe
from ..toolchain.compilers import CompilerError
from .layout import text_of

_LARGEST_ON_STACK = 256
"""Short arrays are local, so that the compiler can keep them in registers. Long ones would overflow the stack."""
_LARGEST_UNROLLED = 32
_WRITERS = ("kernel_code.py", "model.h", "lanes/kernels.py", "lanes/kernel.c", "lanes/printing.py", "lanes/machine.py")
"""The files that have a say in the C of a kernel."""

_LOOP = """
{linkage} void {name}(const Batch *batch, const double *vector, double *out, double *work) {{
    const int *gather = batch->gather, *scatter = batch->scatter;
    {arrays}
    (void)work;
    for (int count = batch->count; count; count--, gather += {inputs}, scatter += {outputs}) {{
        const double *arguments[{arguments}] = {{x}};
        double *results[{results}] = {{y}};
        {unroll}for (int k = 0; k < {inputs}; k++) x[k] = vector[gather[k]];
        const int failed = {function}(arguments, results, integers, reals, 0);
        {unroll}for (int k = 0; k < {outputs}; k++) out[scatter[k]] = failed ? NAN : y[k];
    }}
}}
"""
# With CasADi's entry points static, the compiler drops those unused and inlines the one that the loop calls.
_PREFIX = """#define CASADI_SYMBOL_EXPORT static
#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED
#endif
"""
# Newton's method, from a start that is right in the tails. There erfc keeps the digits that erf would lose.
_ERFINV = """#include <math.h>
static double erfinv(double y) {
    const double size = fabs(y);
    if (!(size < 1)) return size == 1 ? y * INFINITY : NAN;
    double x = size < 0.5 ? size : 0.9 * sqrt(-log(1 - size * size));
    for (int k = 0; k < 20; k++)
        x -= (size < 0.5 ? erf(x) - size : 1 - size - erfc(x)) * 0.88622692545275801 * exp(x * x);
    return y < 0 ? -x : x;
}
"""


def with_missing_functions(text: str) -> str:
    """CasADi's C, after the functions that it calls and that no C library has."""
    return _ERFINV + text if "erfinv(" in text else text


def _arrays(sizes: Sizes) -> list[tuple[str, str, int]]:
    """The type, name and length of each array of a call. Both types are as large as a double."""
    lengths = {"x": sizes.inputs, "y": sizes.outputs, "reals": sizes.reals}
    return [
        *(("double", name, length) for name, length in lengths.items()),
        ("casadi_int", "integers", sizes.integers),
    ]


def work_for(functions: Iterable[Sizes]) -> int:
    """The doubles of working storage that any of these needs."""
    return max((sum(n for *_, n in _arrays(sizes) if n > _LARGEST_ON_STACK) for sizes in functions), default=0)


def loop(name: str, function: ca.Function, called: str, portable: bool) -> str:
    """A `Kernel` of model.h, around the C function `called`. A `portable` one is static, and plain C99."""
    declarations, used = [], 0
    for kind, array, length in _arrays(sizes_of(function)):
        if length > _LARGEST_ON_STACK:
            declarations.append(f"{kind} *{array} = ({kind} *)(void *)(work + {used});")
            used += length
        else:
            declarations.append(f"{kind} {array}[{length + 1}];")
    inputs, outputs = function.nnz_in(0), function.nnz_out(0)
    return _LOOP.format(
        linkage="static" if portable else "EXPORTED",
        name=name,
        function=called,
        arrays="\n    ".join(declarations),
        inputs=inputs,
        outputs=outputs,
        arguments=function.sz_arg(),
        results=function.sz_res(),
        unroll="" if portable or inputs + outputs > _LARGEST_UNROLLED else '_Pragma("GCC unroll 32") ',
    )


def library_source(functions: Sequence[Derived]) -> str:
    """A library in which shoal_run0, shoal_run1 and so on run these functions."""
    generator, loops = ca.CodeGenerator("kernel"), []
    try:
        for k, function in enumerate(each.made for each in functions):
            # Kernels share a few names, and the functions of one file cannot.
            if len(functions) > 1:
                x = function.sx_in(0)
                function = ca.Function(f"kernel{k}", [x], function.call([x], True, False))
            generator.add(function)
            loops.append(loop(f"shoal_run{k}", function, function.name(), portable=False))
    except RuntimeError as error:
        raise CompilerError(f"CasADi cannot write C for a function that the model calls: {error}") from error
    return "\n".join([_PREFIX, with_missing_functions(generator.dump()), batch_declaration(), *loops])


def recipe_for(functions: Sequence[Derived], purpose: object, write: Callable[[], str]) -> Recipe | str:
    """What `write` makes of some functions, which depends on nothing else but `purpose`."""
    fingerprints = [function.fingerprint for function in functions]
    return write() if None in fingerprints else Recipe(repr((_writers(), purpose, fingerprints)), write)


@cache
def _writers() -> str:
    return sha256(" ".join([ca.CasadiMeta.version(), *map(text_of, _WRITERS)]).encode()).hexdigest()


def batch_declaration() -> str:
    """As much of model.h as a kernel needs."""
    before, end, _ = text_of("model.h").partition("} Batch;")
    return before + end
