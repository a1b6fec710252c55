/* ---- FMI 3.0 for Model Exchange ----
 *
 * The importer sees an ODE. Algebraic unknowns are solved whenever something is read after something was set.
 * A value reference is a place in the vector (places[k] >= 0), a computed variable (~places[k]), or an event indicator.
 */

enum { INSTANTIATED = 1, INITIALISING = 2, INEVENT = 4, CONTINUOUS = 8, TERMINATED = 16 };
#define RUNNING (INEVENT | CONTINUOUS)
#define READY (INITIALISING | RUNNING | TERMINATED)

/* When each kind of variable can be set: a computed one, a parameter, an input, a state. */
static const int settable[] = {0, INSTANTIATED | INITIALISING, INSTANTIATED | INITIALISING | RUNNING, RUNNING};

/* All that fmi3GetFMUState saves. It holds no pointers. */
typedef struct {
    char token[sizeof token];
    Core core;
    Pace pace;
    double computed[COMPUTED + 1], margins[WATCHED + 1], rates[STATES], span, last_event;
    int phase, solved, evaluated, jumped;
} Snapshot;

typedef struct {
    Snapshot now;
    fmi3InstanceEnvironment environment;
    fmi3LogMessageCallback log;
} Instance;

static fmi3Status complain(fmi3Instance instance, fmi3Status status, const char *message) {
    const Instance *i = instance;
    if (i && i->log)
        i->log(i->environment, status, status == fmi3Discard ? "logStatusDiscard" : "logStatusError", message);
    return status;
}

static Snapshot *in_phase(fmi3Instance instance, int phases) {
    Instance *i = instance;
    if (i && (i->now.phase & phases)) return &i->now;
    complain(instance, fmi3Error, "This function cannot be called in the present state of the FMU.");
    return NULL;
}

static Snapshot *sized(fmi3Instance instance, int phases, size_t given, size_t expected) {
    if (given == expected) return in_phase(instance, phases);
    complain(instance, fmi3Error, "An array has the wrong length.");
    return NULL;
}

/* A point at which the equations cannot be evaluated is an error, unless the importer can try a shorter step. */
static fmi3Status failure(fmi3Instance instance) {
    const Snapshot *s = &((Instance *)instance)->now;
    return complain(instance, s->phase == CONTINUOUS ? fmi3Discard : fmi3Error, s->core.message);
}

static void invalidate(Snapshot *s) {
    s->solved = s->evaluated = 0;
}

static int refresh(Snapshot *s) {
    Core *c = &s->core;
    if (s->solved) return FINE;
    if (s->phase <= INITIALISING ? initialise(c) : s->jumped ? settle(c, 0) : solve(c)) return FAILED;
    s->solved = 1;
    s->jumped = 0;
    return FINE;
}

/* Never zero, so that a guard that rests on its level is on the side of its mode. */
static void find_indicators(Snapshot *s) {
    crossed(&s->core, s->margins);
    for (int k = 0; k < WATCHED; k++)
        s->margins[k] = s->margins[k] > 0 ? fmin(s->margins[k], 1e100) + 1e-100 : fmax(s->margins[k], -1e100) - 1e-100;
}

static void renew(Snapshot *s) {
    memset(s, 0, sizeof *s);
    memcpy(s->token, token, sizeof token);
    clear(&s->core);
    s->phase = INSTANTIATED;
}

const char *fmi3GetVersion(void) {
    return fmi3Version;
}

fmi3Status fmi3SetDebugLogging(fmi3Instance instance, fmi3Boolean on, size_t count, const fmi3String categories[]) {
    return instance ? fmi3OK : fmi3Error; /* Only faults are logged, and those always are. */
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String given_token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging, fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback logger) {
    const int matches = given_token && !strcmp(given_token, token);
    Instance *i = matches ? malloc(sizeof *i) : NULL;
    if (i) {
        renew(&i->now);
        i->environment = environment;
        i->log = logger;
    } else if (logger) {
        logger(environment, fmi3Error, "logStatusError",
               matches ? "Out of memory." : "The instantiation token is wrong.");
    }
    return i;
}

void fmi3FreeInstance(fmi3Instance instance) {
    free(instance);
}

fmi3Status fmi3Reset(fmi3Instance instance) {
    if (instance) renew(&((Instance *)instance)->now);
    return instance ? fmi3OK : fmi3Error;
}

static fmi3Status enter(fmi3Instance instance, int from, int to) {
    Snapshot *s = in_phase(instance, from);
    if (s) s->phase = to;
    return s ? fmi3OK : fmi3Error;
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance instance, fmi3Boolean has_rtol, fmi3Float64 rtol, fmi3Float64 start,
                                       fmi3Boolean has_stop, fmi3Float64 stop) {
    Snapshot *s = in_phase(instance, INSTANTIATED);
    if (!s) return fmi3Error;
    if (has_rtol && rtol >= 1e-15) s->core.rtol = fmin(s->core.rtol, rtol);
    s->core.v[0] = s->last_event = start;
    s->span = has_stop && stop > start ? stop - start : default_span;
    forget_events(&s->pace, start, s->span);
    invalidate(s);
    return enter(instance, INSTANTIATED, INITIALISING);
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance instance) {
    Snapshot *s = in_phase(instance, INITIALISING);
    return !s ? fmi3Error : refresh(s) ? failure(instance) : enter(instance, INITIALISING, INEVENT);
}

fmi3Status fmi3EnterEventMode(fmi3Instance instance) {
    return enter(instance, RUNNING, INEVENT);
}

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance instance) {
    return enter(instance, INEVENT, CONTINUOUS);
}

fmi3Status fmi3Terminate(fmi3Instance instance) {
    return enter(instance, RUNNING, TERMINATED);
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance instance, fmi3Boolean *again, fmi3Boolean *terminate,
                                    fmi3Boolean *nominals_changed, fmi3Boolean *states_changed, fmi3Boolean *has_next,
                                    fmi3Float64 *next) {
    Snapshot *s = in_phase(instance, INEVENT);
    if (!s) return fmi3Error;
    Core *c = &s->core;
    const double t = c->v[0];
    double until, careful = INFINITY;
    copy(s->rates, c->v + 1, STATES);
    if (s->solved && widen_bands(c, &s->pace, s->margins, s->span / 250, 1e-8)) return failure(instance);
    /* Importers merge a time event with an output time that is next to it, and the event must not come twice. */
    c->v[0] = s->last_event =
        c->next_time > t && c->next_time - t <= 1e-9 * fabs(t) ? c->next_time : fmax(t, s->last_event);
    c->keep_digits = (char)s->solved;
    int status = project(c, 0) ? FAILED : handle(c);
    if (!status && (note_events(c, &s->pace) || caution(c, &s->pace, 0.03, &until, &careful))) status = FAILED;
    invalidate(s);
    s->jumped = 0;
    /* Time events are the only way to shorten an importer's steps, so that it cannot miss a small bounce. */
    *next = fmin(c->next_time, c->v[0] + fmax(careful, 1e-8 * fabs(t)));
    c->v[0] = t;
    *has_next = *next < INFINITY;
    *again = *nominals_changed = *states_changed = fmi3False;
    for (int k = 0; k < STATES; k++) *states_changed |= s->rates[k] != c->v[1 + k];
    *terminate = status == STOPPED;
    return status == FAILED ? failure(instance) : fmi3OK;
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance instance, fmi3Boolean final, fmi3Boolean *is_event,
                                       fmi3Boolean *terminate) {
    Snapshot *s = in_phase(instance, CONTINUOUS);
    if (!s) return fmi3Error;
    Core *c = &s->core;
    if (refresh(s)) return complain(instance, fmi3Error, c->message);
    /* Only an event may move the states, so drift from the constraints makes one. */
    *is_event =
        crossed(c, s->margins) || c->v[0] >= c->next_time || (INVARIANTS && first_unmet(c, &invariants, 10) >= 0);
    evaluate(c, &conditions, c->conditions);
    for (int k = 0; k < ACTIONS; k++) *is_event |= (c->conditions[k] != 0) != c->held[k];
    *terminate = fmi3False;
    return fmi3OK;
}

fmi3Status fmi3SetTime(fmi3Instance instance, fmi3Float64 t) {
    Snapshot *s = in_phase(instance, RUNNING);
    if (!s) return fmi3Error;
    if (t != s->core.v[0]) invalidate(s);
    s->core.v[0] = t;
    return fmi3OK;
}

fmi3Status fmi3SetContinuousStates(fmi3Instance instance, const fmi3Float64 x[], size_t count) {
    Snapshot *s = sized(instance, RUNNING, count, EXPOSED);
    if (!s) return fmi3Error;
    copy(s->core.v + 1, x, EXPOSED);
    invalidate(s);
    return fmi3OK;
}

fmi3Status fmi3GetContinuousStates(fmi3Instance instance, fmi3Float64 x[], size_t count) {
    Snapshot *s = sized(instance, READY, count, EXPOSED);
    if (!s) return fmi3Error;
    if (s->phase == INITIALISING && refresh(s)) return failure(instance);
    copy(x, s->core.v + 1, EXPOSED);
    return fmi3OK;
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance instance, fmi3Float64 derivatives[], size_t count) {
    Snapshot *s = sized(instance, READY, count, EXPOSED);
    if (!s) return fmi3Error;
    /* An importer that overlooks the status must not go on with old numbers. */
    for (int k = 0; k < EXPOSED; k++) derivatives[k] = NAN;
    if (refresh(s)) return failure(instance);
    evaluate(&s->core, &equations, s->rates);
    copy(derivatives, s->rates, EXPOSED);
    const int bad = first_bad(s->rates, EXPOSED);
    return bad >= 0 && not_finite(&s->core, "The derivative of ", names[1 + bad]) ? failure(instance) : fmi3OK;
}

fmi3Status fmi3GetEventIndicators(fmi3Instance instance, fmi3Float64 indicators[], size_t count) {
    Snapshot *s = sized(instance, READY, count, WATCHED);
    if (!s) return fmi3Error;
    if (refresh(s)) return failure(instance);
    find_indicators(s);
    copy(indicators, s->margins, WATCHED);
    return fmi3OK;
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance instance, fmi3Float64 nominals[], size_t count) {
    if (!sized(instance, INSTANTIATED | READY, count, EXPOSED)) return fmi3Error;
    for (int k = 0; k < EXPOSED; k++) nominals[k] = 1;
    return fmi3OK;
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance instance, size_t *count) {
    *count = WATCHED;
    return fmi3OK;
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance instance, size_t *count) {
    *count = EXPOSED;
    return fmi3OK;
}

fmi3Status fmi3GetFloat64(fmi3Instance instance, const fmi3ValueReference references[], size_t count,
                          fmi3Float64 values[], size_t value_count) {
    Snapshot *s = sized(instance, INSTANTIATED | READY, value_count, count);
    if (!s) return fmi3Error;
    for (size_t k = 0; k < count; k++) {
        if (references[k] >= VARIABLES + WATCHED)
            return complain(instance, fmi3Error, "There is no such value reference.");
        const int reference = (int)references[k], place = reference < VARIABLES ? places[reference] : -1;
        if (place != 0 && place < CHANGING && refresh(s)) return failure(instance);
        if (place < 0 && !s->evaluated) {
            evaluate(&s->core, &computed, s->computed);
            s->evaluated = 1;
        }
        if (reference >= VARIABLES) find_indicators(s);
        values[k] = reference >= VARIABLES ? s->margins[reference - VARIABLES]
                    : place < 0            ? s->computed[~place]
                                           : s->core.v[place];
    }
    return fmi3OK;
}

fmi3Status fmi3SetFloat64(fmi3Instance instance, const fmi3ValueReference references[], size_t count,
                          const fmi3Float64 values[], size_t value_count) {
    Snapshot *s = sized(instance, INSTANTIATED | INITIALISING | RUNNING, value_count, count);
    if (!s) return fmi3Error;
    for (size_t k = 0; k < count; k++) {
        if (references[k] >= VARIABLES || !(settable[kinds[references[k]]] & s->phase))
            return complain(instance, fmi3Error,
                            "This variable cannot be set now. Parameters can be set until initialisation ends, states "
                            "after it, and inputs at any time.");
        if (isnan(values[k]))
            return complain(instance, s->phase == CONTINUOUS ? fmi3Discard : fmi3Error, "A value is NaN.");
    }
    for (size_t k = 0; k < count; k++) {
        double *held = s->core.v + places[references[k]];
        if (*held == values[k]) continue;
        *held = values[k];
        invalidate(s);
        s->jumped |= s->phase == INEVENT;
    }
    return fmi3OK;
}

static fmi3Status store(fmi3Instance instance, const void *source, fmi3FMUState *state) {
    if (!*state) *state = malloc(sizeof(Snapshot));
    if (!*state) return complain(instance, fmi3Error, "Out of memory.");
    memcpy(*state, source, sizeof(Snapshot));
    return fmi3OK;
}

fmi3Status fmi3GetFMUState(fmi3Instance instance, fmi3FMUState *state) {
    return instance ? store(instance, &((Instance *)instance)->now, state) : fmi3Error;
}

fmi3Status fmi3SetFMUState(fmi3Instance instance, fmi3FMUState state) {
    if (!instance || !state) return complain(instance, fmi3Error, "There is no state to set.");
    ((Instance *)instance)->now = *(Snapshot *)state;
    return fmi3OK;
}

fmi3Status fmi3FreeFMUState(fmi3Instance instance, fmi3FMUState *state) {
    if (state) {
        free(*state);
        *state = NULL;
    }
    return fmi3OK;
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance instance, fmi3FMUState state, size_t *size) {
    *size = sizeof(Snapshot);
    return fmi3OK;
}

fmi3Status fmi3SerializeFMUState(fmi3Instance instance, fmi3FMUState state, fmi3Byte bytes[], size_t size) {
    if (!state || size < sizeof(Snapshot))
        return complain(instance, fmi3Error, "There is no state, or no room for it.");
    memcpy(bytes, state, sizeof(Snapshot));
    return fmi3OK;
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance instance, const fmi3Byte bytes[], size_t size, fmi3FMUState *state) {
    if (size != sizeof(Snapshot) || memcmp(bytes, token, sizeof token))
        return complain(instance, fmi3Error, "These bytes are not a state of this FMU.");
    *state = NULL;
    return store(instance, bytes, state);
}
