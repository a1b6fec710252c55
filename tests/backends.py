"""The exported program as a third back end: `compile_diagram(diagram, "exported")` while `install` is in force.

A run exports the model, builds it, and calls only what its header declares. The engine in the exported file is
compiled once and kept, as every export has the same.
"""

import ctypes
import os
import subprocess
import tempfile
from functools import cache
from hashlib import sha256
from pathlib import Path
from time import perf_counter

import numpy as np
import pytest

from shoal.compile import model as models
from shoal.compile.engine import sources
from shoal.compile.engine.binding import array_at, fault_of
from shoal.compile.engine.faults import Failure
from shoal.compile.engine.layout import ctype
from shoal.compile.export import ExportError
from shoal.compile.export.interface import Interface
from shoal.compile.export.program import write_program
from shoal.compile.runtime.instance import Warned
from shoal.compile.runtime.point import overridden, sown
from shoal.compile.runtime.runner import Runner
from shoal.compile.runtime.settings import Settings
from shoal.compile.toolchain.cache import cache_folder, load_libraries

BACKENDS = ["vm", "c", "exported"]
APART = ("-DENGINE_APART", "-DENGINE=extern")

# The header gives a warning and an event as text. The tests want their numbers, so the driver looks over its shoulder.
DRIVER = """
typedef void (*Listener)(double t, int event, const Fault *warning);
static Fault last_fault;
#undef shoal_explain
extern void shoal_explain(const Fault *, const Words *, char *, int);
void overheard(const Fault *fault, const Words *w, char *text, int room) {
    last_fault = *fault;
    shoal_explain(fault, w, text, room);
}
static void hear_event(void *listener, double t, const char *name) {
    int event = model.event_count - 1;
    while (event_names[event] != name) event--;
    ((Listener)listener)(t, event, NULL);
}
static void hear_warning(void *listener, double t, const char *text) { ((Listener)listener)(t, -1, &last_fault); }
long size_of_instance(void) { return sizeof(model_model); }
void *storage_of(model_model *m) { return m->storage; }
int begin(model_model *m, const double *settings, const double *vector, void *listener) {
    model_init(m);
    for (int k = 0; k < MODEL_NP; k++) m->p[k] = vector[parameter_places[k]];
    for (int k = 0; k < MODEL_NU; k++) m->u[k] = vector[input_places[k]];
    m->start = settings[0], m->stop = settings[1], m->rtol = settings[2], m->atol = settings[3];
    m->max_step = settings[4], m->event_resolution = settings[5];
    m->max_events = (long)settings[6], m->max_steps = (long)settings[7];
    m->on_event = hear_event, m->on_warning = hear_warning, m->context = listener;
    return model_start(m);
}
"""
SETTINGS = ("start", "stop", "rtol", "atol", "max_step", "event_resolution", "max_events", "max_steps")


@cache
def engine_object():
    """The engine, compiled apart."""
    text = sources.declarations() + sources.definitions()
    path = cache_folder() / f"engine-{sha256(text.encode()).hexdigest()[:24]}.o"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        command = ["cc", "-std=c99", "-O1", "-fPIC", "-DENGINE=extern", "-c", "-xc", "-", "-o", partial]
        subprocess.run(command, input=text, text=True, check=True)
        partial.replace(path)
    return path


def built(plans, parameters):
    with tempfile.TemporaryDirectory() as folder:
        try:
            write_program(Interface(plans, "model", None, parameters), folder, Settings(1.0), None)
        except ExportError as error:
            pytest.skip(f"it cannot be exported: {error}")
        header, source = (Path(folder, name).read_text(encoding="utf-8") for name in ("model.h", "model.c"))
    text = source.replace('#include "model.h"', header) + DRIVER
    flags = " ".join(["-O0", *APART, "-Dshoal_explain=overheard", str(engine_object())])
    (library,) = load_libraries([(text, flags)])
    library.size_of_instance.restype, library.storage_of.restype = ctypes.c_long, ctypes.c_void_p
    library.model_advance.argtypes = [ctypes.c_void_p, ctypes.c_double]
    return library


class ExportedRunner(Runner):
    def __init__(self, job, library):
        super().__init__(job)
        self._library, self._instance = library, (ctypes.c_double * (library.size_of_instance() // 8 + 1))()
        self._engine = ctype("Engine").from_address(library.storage_of(self._instance))
        self._listener = ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_int, ctypes.c_void_p)(self._hear)
        self._times, self._events, self._taken = [], [], 0

    def _hear(self, t, event, warning):
        if warning:
            self.warnings.append(Warned(t, fault_of(self._engine, ctype("Fault").from_address(warning))))
        else:
            self._times.append(t)
            self._events.append(event)

    def _take_row(self):
        system = self.job.plans.system
        self.rows[self._taken], self.epochs[self._taken] = np.split(self.vector[: system.changing], [system.moving])
        self.epoch_of[self._taken] = self._taken
        self._taken += 1

    def _returned(self, status):
        changing = self.job.plans.system.changing
        self.vector[:changing] = array_at(self._engine.v, changing)
        if status:
            grid, end = self.job.grid, self.vector[0]
            while status == 1 and self._taken < len(grid) and grid[self._taken] <= end + 2e-15 * abs(end):
                self._take_row()
            raise Failure(fault_of(self._engine))

    def set_off(self):
        settings = np.array([getattr(self.job.settings, name) or 0 for name in SETTINGS], dtype=float)
        self._returned(self._library.begin(self._instance, settings.ctypes, self.vector.ctypes, self._listener))

    def go_on(self, seconds):
        grid, stop, deadline = self.job.grid, self.job.settings.stop, perf_counter() + seconds
        while self._taken < len(grid):
            self._returned(self._library.model_advance(self._instance, min(grid[self._taken], stop)))
            self._take_row()
            if perf_counter() > deadline:
                return True
        self._returned(self._library.model_advance(self._instance, stop))
        return False

    def close(self):
        pass

    @property
    def taken(self):
        return self._taken

    @property
    def undefined(self):
        return array_at(self._engine.undefined, self.job.plans.system.moving).copy()

    def log(self):
        return np.array(self._times), np.array(self._events, dtype=np.int32)

    def stats(self):
        return {"steps": self._engine.steps, "evaluations": self._engine.evaluations, "method": "bdf"}


def install(monkeypatch):
    """Until the test ends. Other back ends work as ever."""
    compile_c, usual_runner, usual_backend = models.Model._compile, models.Model._runner, models.Model.backend

    def _compile(self, backend):
        self._exports = {} if backend == "exported" else None
        return compile_c(self, "vm" if backend == "exported" else backend)

    def _runner(self, job):
        if getattr(self, "_exports", None) is None:
            return usual_runner(self, job)
        if job.peak_slots or job.settings.method not in ("auto", "bdf"):
            pytest.skip("an exported program has one method, and keeps no peaks")
        system = job.plans.system
        sown(job.plans, job.vector)
        own = frozenset(overridden(system, job.vector))
        if (system_key := (id(job.plans), own)) not in self._exports:
            values = {system.slots.names[slot]: job.vector[system.position[slot]] for slot in own}
            self._exports[system_key] = (built(job.plans, values), job.plans)
        return ExportedRunner(job, self._exports[system_key][0])

    def backend(self):
        return usual_backend.fget(self) if getattr(self, "_exports", None) is None else "exported"

    monkeypatch.setattr(models, "_BACKENDS", (*models._BACKENDS, "exported"))
    monkeypatch.setattr(models.Model, "_compile", _compile)
    monkeypatch.setattr(models.Model, "_runner", _runner)
    monkeypatch.setattr(models.Model, "backend", property(backend))
