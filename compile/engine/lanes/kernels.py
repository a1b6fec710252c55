"""The library that runs one kernel over many instances, in lanes and on threads."""

from __future__ import annotations

from collections.abc import Container, Iterator

import casadi as ca

from ...runtime.plans import Plans
from ...toolchain.cache import Source
from ..kernel_code import batch_declaration
from ..tables import Struct
from .machine import vector_unit
from .printing import in_lanes, prelude

FEWEST_INSTANCES = 16
"""At least as many as any processor has lanes. Fewer share the plain library with small models."""
_MOST_INSTRUCTIONS = 30_000
_MOST_ON_STACK = 3_000
"""Inputs, outputs and intermediate values, each of up to 64 bytes."""
_LARGEST_UNROLLED = 32
_CYCLES_A_PART = 20_000
"""About what it costs to hand work to another thread, thirty times over."""

_LIBRARY = """{prelude}{declarations}
{batch}
typedef void (*Job)(void *context, int part);
void (*shoal_share)(Job job, void *context, int parts);

typedef struct {{
    const Batch *batch;
    const double *vector;
    double *out;
}} Call;

#define GET(lane) vector[gather[lane * {inputs} + k]]
#define PUT(lane) out[scatter[lane * {outputs} + k]] = y[k][lane]
#define READ(k) x[k]
#define WRITE(k, value) y[k] = value

/* The last part takes what is left over, and its last round repeats some instances so as to fill the lanes. */
static void run_part(void *context, int part) {{
    const Call *call = context;
    const double *restrict vector = call->vector;
    double *restrict out = call->out;
    const int count = call->batch->count, end = count - part * {part} < 2 * {part} ? count : (part + 1) * {part};
    for (int next = part * {part}; next < end; next += LANES) {{
        const long first = next + LANES <= end ? next : end - LANES;
        const int *gather = call->batch->gather + first * {inputs}, *scatter = call->batch->scatter + first * {outputs};
        Lanes x[{inputs}], y[{outputs}];
        {unroll}for (int k = 0; k < {inputs}; k++) x[k] = (Lanes){{EACH(GET)}};
{statements}
        {unroll}for (int k = 0; k < {outputs}; k++) EACH(PUT);
    }}
}}

void shoal_run0(const Batch *batch, const double *vector, double *out, double *work) {{
    Call call = {{batch, vector, out}};
    if (batch->count < 2 * {part}) run_part(&call, 0);
    else shoal_share(run_part, &call, batch->count / {part});
}}
"""


def lane_sources(plans: Plans, tables: Struct, hot: Container[int]) -> dict[int, Source]:
    """By their hashes, the sources of those `hot` kernels that have enough instances wherever they run."""
    if not plans.tuned:
        return {}
    functions: dict[int, ca.Function] = {}
    too_few, exact = set(), set()
    for name, part in tables.items():
        for batch in _batches_in(part):
            key = hash(batch["run"])
            functions[key] = batch["run"]
            if batch["count"] < FEWEST_INSTANCES:
                too_few.add(key)
            # A guard is evaluated by several kernels, which must agree on its side to the last digit.
            if name not in ("equations", "jacobian"):
                exact.add(key)
    chosen = (key for key in functions if key in hot and key not in too_few)
    sources = {key: lanes_source(functions[key], key in exact) for key in chosen}
    return {key: source for key, source in sources.items() if source}


def _batches_in(tables: object) -> Iterator[Struct]:
    if isinstance(tables, dict) and "run" in tables:
        yield tables
    elif isinstance(tables, dict | list):
        for part in tables.values() if isinstance(tables, dict) else tables:
            yield from _batches_in(part)


def lanes_source(function: ca.Function, exact: bool) -> Source | None:
    """None for a kernel that cannot run in lanes. Its batches must have at least FEWEST_INSTANCES."""
    unit = vector_unit()
    inputs, outputs, instructions = function.nnz_in(0), function.nnz_out(0), function.n_instructions()
    if instructions > _MOST_INSTRUCTIONS or inputs + outputs + function.sz_w() > _MOST_ON_STACK:
        return None
    code = in_lanes(function, unit, exact)
    if code is None:
        return None
    cycles_a_round = instructions + 2 * unit.lanes * (inputs + outputs)
    text = _LIBRARY.format(
        prelude=prelude(unit),
        declarations=code[0],
        batch=batch_declaration(),
        inputs=inputs,
        outputs=outputs,
        part=unit.lanes * max(_CYCLES_A_PART // cycles_a_round, 1),
        unroll='_Pragma("GCC unroll 32") ' if inputs + outputs <= _LARGEST_UNROLLED else "",
        statements=code[1],
    )
    return text, f"-O1 {unit.flags}"
