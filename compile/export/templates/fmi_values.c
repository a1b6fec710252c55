/* ---- FMI 3.0 for Model Exchange: reading and setting ----
 *
 * The importer sees an ODE. Algebraic unknowns are solved whenever something is read after something was set.
 * A value reference is a place in the vector (places[k] >= 0), a computed variable (~places[k]), or an event indicator.
 */

/* When each `Kind` of description.py can be set. */
enum { COMPUTED_KIND, PARAMETER_KIND, INPUT_KIND, STATE_KIND };
static const int settable[] = {0, INSTANTIATED | INITIALISING, INSTANTIATED | INITIALISING | RUNNING, RUNNING};

/* Event indicators stay within these magnitudes, so that an importer can multiply two of them. */
#define LEAST_INDICATOR 1e-100
#define MOST_INDICATOR 1e100

static void invalidate(Instance *i) {
    i->now.solved = i->now.evaluated = i->now.differentiated = 0;
    i->now.jumped |= i->now.phase == IN_EVENT;
}

static int refresh(Instance *i) {
    Snapshot *s = &i->now;
    Engine *e = engine_of(i);
    if (s->solved) return FINE;
    if (s->phase <= INITIALISING) {
        if (shoal_seed(e) || shoal_initialise(e)) return FAILED;
    } else if (s->jumped ? shoal_adopt(e) : shoal_resolve(e)) {
        return FAILED;
    }
    s->solved = 1;
    s->jumped = 0;
    return FINE;
}

/* Never zero, so that a guard that rests on its level is on the side that its relation is. */
static double indicator(const Engine *e, int k) {
    const double size = fmin(fabs(e->margins[k]), MOST_INDICATOR) + LEAST_INDICATOR;
    return e->margins[k] > 0 ? size : -size;
}

static int knows(Instance *i, const fmi3ValueReference references[], size_t count) {
    size_t k = 0;
    while (k < count && references[k] < VARIABLES + WATCHED) k++;
    if (k < count) complain(i, fmi3Error, "There is no such value reference.");
    return k == count;
}

fmi3Status fmi3GetFloat64(fmi3Instance instance, const fmi3ValueReference references[], size_t count,
                          fmi3Float64 values[], size_t value_count) {
    Instance *i = instance;
    if (!allows(i, INSTANTIATED | READY) || !fits(i, value_count, count) || !knows(i, references, count))
        return fmi3Error;
    Engine *e = engine_of(i);
    for (size_t k = 0; k < count; k++) {
        const int reference = (int)references[k], place = reference < VARIABLES ? places[reference] : -1;
        const int is_given = place == 0 || place >= model.changing;
        if (!is_given && refresh(i)) return failure(i);
        if (reference >= VARIABLES) {
            shoal_crossed(e);
            values[k] = indicator(e, reference - VARIABLES);
        } else if (place < 0) {
            if (!i->now.evaluated) shoal_evaluate(e, &computed, i->now.computed);
            i->now.evaluated = 1;
            values[k] = i->now.computed[~place];
        } else {
            values[k] = e->v[place];
        }
    }
    return success(i);
}

fmi3Status fmi3SetFloat64(fmi3Instance instance, const fmi3ValueReference references[], size_t count,
                          const fmi3Float64 values[], size_t value_count) {
    Instance *i = instance;
    if (!allows(i, INSTANTIATED | INITIALISING | RUNNING) || !fits(i, value_count, count) || !knows(i, references, count))
        return fmi3Error;
    for (size_t k = 0; k < count; k++) {
        if (references[k] >= VARIABLES || !(settable[kinds[references[k]]] & i->now.phase))
            return complain(i, fmi3Error,
                            "This variable cannot be set now. Parameters can be set until initialisation ends, states "
                            "after it, and inputs at any time.");
        if (isnan(values[k])) return complain(i, bad_point(i), "A value is NaN.");
    }
    for (size_t k = 0; k < count; k++) {
        double *held = engine_of(i)->v + places[references[k]];
        if (*held != values[k]) invalidate(i);
        *held = values[k];
    }
    return fmi3OK;
}

fmi3Status fmi3SetContinuousStates(fmi3Instance instance, const fmi3Float64 x[], size_t count) {
    Instance *i = instance;
    if (!allows(i, RUNNING) || !fits(i, count, EXPOSED)) return fmi3Error;
    double *states = engine_of(i)->v + 1;
    /* Some importers repeat the states within an event, which does no harm. */
    if (!count || !memcmp(states, x, count * sizeof *x)) return fmi3OK;
    if (!allows(i, CONTINUOUS)) return fmi3Error;
    copy(states, x, EXPOSED);
    invalidate(i);
    return fmi3OK;
}

fmi3Status fmi3GetContinuousStates(fmi3Instance instance, fmi3Float64 x[], size_t count) {
    Instance *i = instance;
    if (!allows(i, READY) || !fits(i, count, EXPOSED)) return fmi3Error;
    if (i->now.phase == INITIALISING && refresh(i)) return failure(i);
    copy(x, engine_of(i)->v + 1, EXPOSED);
    return success(i);
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance instance, fmi3Float64 derivatives[], size_t count) {
    Instance *i = instance;
    if (!allows(i, READY) || !fits(i, count, EXPOSED)) return fmi3Error;
    Engine *e = engine_of(i);
    /* An importer that overlooks the status must not go on with old numbers. */
    fill(derivatives, NAN, EXPOSED);
    if (refresh(i)) return failure(i);
    if (!find_rates(e, e->rates)) {
        fail_on_undefined(e);
        return failure(i);
    }
    copy(derivatives, e->rates, EXPOSED);
    return success(i);
}

fmi3Status fmi3GetEventIndicators(fmi3Instance instance, fmi3Float64 indicators[], size_t count) {
    Instance *i = instance;
    if (!allows(i, READY) || !fits(i, count, WATCHED)) return fmi3Error;
    if (refresh(i)) return failure(i);
    Engine *e = engine_of(i);
    shoal_crossed(e);
    for (int k = 0; k < WATCHED; k++) indicators[k] = indicator(e, k);
    return success(i);
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance instance, fmi3Float64 nominals[], size_t count) {
    Instance *i = instance;
    if (!allows(i, INSTANTIATED | READY) || !fits(i, count, EXPOSED)) return fmi3Error;
    if (i->now.phase <= INITIALISING && refresh(i)) return failure(i);
    copy(nominals, engine_of(i)->scale + 1, EXPOSED);
    return success(i);
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance instance, size_t *count) {
    *count = WATCHED;
    return instance ? fmi3OK : fmi3Error;
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance instance, size_t *count) {
    *count = EXPOSED;
    return instance ? fmi3OK : fmi3Error;
}
