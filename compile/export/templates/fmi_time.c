/* ---- FMI 3.0 for Model Exchange: initialisation, steps and events ---- */

/* Importers merge a time event with an output time that is this near to it, relative to the time. */
#define MERGED 1e-9
/* So a time event of our own making is at least this far ahead. */
#define NEAREST_STOP (10 * MERGED)
/* A solver may try points beyond the stop time by this part of the run, and then interpolate. FMPy's go up to 0.02. */
#define OVERSHOOT 0.05
#define LEAST_RTOL 1e-15

static fmi3Status enter(Instance *i, int from, int to) {
    if (!allows(i, from)) return fmi3Error;
    i->now.phase = to;
    return success(i);
}

static int is_past_stop(Instance *i, double t, double part) {
    const Engine *e = engine_of(i);
    const int past = t > i->now.stop + part * e->span + MERGED * fabs(t);
    if (past) complain(i, fmi3Error, "This is past the stop time that was given to fmi3EnterInitializationMode.");
    return past;
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance instance, fmi3Boolean has_rtol, fmi3Float64 rtol, fmi3Float64 start,
                                       fmi3Boolean has_stop, fmi3Float64 stop) {
    Instance *i = instance;
    if (!allows(i, INSTANTIATED)) return fmi3Error;
    if (!is_finite(start) || (has_stop && !(stop >= start)))
        return complain(i, fmi3Error, "The start time must be finite, and the stop time no earlier.");
    Engine *e = engine_of(i);
    if (has_rtol && rtol >= LEAST_RTOL) e->settings.rtol = fmin(e->settings.rtol, rtol);
    e->v[0] = e->settings.start = i->now.entered = i->now.last_instant = start;
    e->settings.stop = has_stop && is_finite(stop) && stop > start ? stop : start + default_span;
    i->now.stop = has_stop ? stop : INFINITY;
    invalidate(i);
    return enter(i, INSTANTIATED, INITIALISING);
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance instance) {
    if (!allows(instance, INITIALISING)) return fmi3Error;
    return refresh(instance) ? failure(instance) : enter(instance, INITIALISING, IN_EVENT);
}

fmi3Status fmi3EnterEventMode(fmi3Instance instance) {
    Instance *i = instance;
    if (!allows(i, CONTINUOUS) || is_past_stop(i, engine_of(i)->v[0], 0)) return fmi3Error;
    i->now.entered = engine_of(i)->v[0];
    return enter(i, CONTINUOUS, IN_EVENT);
}

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance instance) {
    return enter(instance, IN_EVENT, CONTINUOUS);
}

fmi3Status fmi3Terminate(fmi3Instance instance) {
    return enter(instance, RUNNING, TERMINATED);
}

fmi3Status fmi3SetTime(fmi3Instance instance, fmi3Float64 t) {
    Instance *i = instance;
    if (!allows(i, RUNNING)) return fmi3Error;
    Engine *e = engine_of(i);
    /* Some importers repeat the time within an event, which does no harm. */
    if (t == e->v[0]) return fmi3OK;
    if (!allows(i, CONTINUOUS) || is_past_stop(i, t, OVERSHOOT)) return fmi3Error;
    if (!(t >= i->now.entered - MERGED * fabs(t)))
        return complain(i, fmi3Error, "Time cannot go back beyond the last event.");
    e->v[0] = t;
    invalidate(i);
    return fmi3OK;
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance instance, fmi3Boolean final, fmi3Boolean *is_event,
                                       fmi3Boolean *terminate) {
    Instance *i = instance;
    if (!allows(i, CONTINUOUS) || is_past_stop(i, engine_of(i)->v[0], 0)) return fmi3Error;
    Engine *e = engine_of(i);
    const double announced = e->next_time;
    if (refresh(i) || shoal_accept(e)) return complain_of(i, fmi3Error, &e->fault);
    /* Only at an event can an earlier time event be announced. */
    *is_event = shoal_is_event(e) || e->next_time < announced;
    *terminate = fmi3False;
    return success(i);
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance instance, fmi3Boolean *again, fmi3Boolean *terminate,
                                    fmi3Boolean *nominals_changed, fmi3Boolean *states_changed, fmi3Boolean *has_next,
                                    fmi3Float64 *next) {
    Instance *i = instance;
    if (!allows(i, IN_EVENT)) return fmi3Error;
    Snapshot *s = &i->now;
    Engine *e = engine_of(i);
    const double t = e->v[0];
    double *states = i->direction, *nominals = s->nominals;
    copy(states, e->v + 1, EXPOSED);

    /* A time event that the importer has merged with an earlier time takes place now, and must not come twice. */
    const int is_merged = e->next_time > t && e->next_time - t <= MERGED * fabs(t);
    e->v[0] = s->last_instant = is_merged ? e->next_time : fmax(t, s->last_instant);
    const int status = shoal_instant(e);
    invalidate(i);
    s->jumped = 0;
    if (status == FAILED) return failure(i);

    /* Time events are the only way to shorten an importer's steps, so that it cannot miss a small bounce. */
    *next = fmin(e->next_time, e->v[0] + fmax(shoal_step_limit(e), NEAREST_STOP * fabs(t)));
    *has_next = *next < INFINITY;
    e->v[0] = t;
    *again = *nominals_changed = *states_changed = fmi3False;
    for (int k = 0; k < EXPOSED; k++) {
        *states_changed |= states[k] != e->v[1 + k];
        *nominals_changed |= nominals[k] != e->scale[1 + k];
    }
    copy(nominals, e->scale + 1, EXPOSED);
    *terminate = status == STOPPED;
    return success(i);
}
