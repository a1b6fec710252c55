"""Hands a job to the C engine or to the Python engine."""

from __future__ import annotations

import logging
from contextlib import closing, suppress

import numpy as np

from ..engine.binding import CRunner
from ..engine.compiled import Compiled
from ..toolchain.compilers import CompilerError
from .plans import Plans
from .point import bare_vector, initialised, sown
from .runner import Job, PythonRunner, Runner
from .settings import Settings


def log_that_c_is_missed(error: CompilerError) -> None:
    logging.getLogger("shoal").warning("Running on CasADi's virtual machine, which is slower than C: %s.", error)


def runner_for(job: Job, compiled: Compiled | None) -> Runner:
    """The job's vector may be bare. The C engine finds the seeds itself, and then Python only says what is wrong."""
    runner = _c_runner(job, compiled) if compiled else None
    if runner is None or not runner.sow():
        sown(job.plans, job.vector)
    return runner or PythonRunner(job)


def _c_runner(job: Job, compiled: Compiled) -> CRunner | None:
    try:
        return CRunner(job, compiled)
    except CompilerError as error:  # The peaks of a run may need kernels of their own.
        log_that_c_is_missed(error)
        return None


def check_starts(plans: Plans, compiled: Compiled | None) -> None:
    """Raise what speaks against the initial values. The C engine is quicker to find that nothing does."""
    if compiled:
        job = Job(plans, bare_vector(plans, {}), Settings(1.0, linear_solver="direct"), np.zeros(0))
        with suppress(CompilerError), closing(CRunner(job, compiled)) as runner:
            if runner.meets_starts():
                return
    initialised(plans, {})
