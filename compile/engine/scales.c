/* ---- The scale of each unknown, to which its absolute tolerance is relative ----
 *
 * A declared nominal value is the scale. Otherwise it is 1, unless the model shows that the unknown is small: by its
 * value, by what its rate adds in the time that it takes to respond, and by the magnitudes of those that drive it.
 */

static int tested_count(const Model *m) {
    return m->states + m->algebraic;
}

/* In a narrow feature an error counts many times over. */
static double step_rtol(const Engine *e) {
    const double rtol = e->settings.rtol;
    return e->focus ? smaller(larger(FOCUS * rtol, SAME_INSTANT / FOCUS), rtol) : rtol;
}

/* The absolute tolerance of the integrator's unknown k. */
static double atol_of(const Engine *e, int k) {
    return larger(e->settings.atol * e->scale[1 + k], e->least_atol[1 + k]);
}

static double weight_of(const Engine *e, int k, double value) {
    return atol_of(e, k) + step_rtol(e) * fabs(value);
}

/* The magnitude of the Jacobian's entry for an unknown, in the equation that decides another. */
static double pull(const Engine *e, int on, int by) {
    const Lists *pattern = &e->m->pattern;
    const int row = e->m->row_of[on];
    int low = pattern->starts[row], high = pattern->starts[row + 1];
    while (low < high) {
        const int middle = (low + high) / 2;
        if (pattern->entries[middle] == by) return fabs(e->slopes[middle]);
        if (pattern->entries[middle] < by) low = middle + 1;
        else high = middle;
    }
    return 0;
}

/* By how much each unknown moves for a unit in its equation. For a state that is a time. */
static void find_responses(Engine *e) {
    const Model *m = e->m;
    differentiate(e, &m->jacobian, e->slopes);
    double *steepest = e->saved;
    for (int i = 0; i < m->states; i++) {
        steepest[i] = 0;
        for (int k = m->pattern.starts[i]; k < m->pattern.starts[i + 1]; k++)
            steepest[i] = larger(steepest[i], fabs(e->slopes[k]));
    }
    for (int i = 0; i < m->states; i++) {
        double fastest = larger(1 / e->span, pull(e, i, i));
        for (int k = m->pattern.starts[i]; k < m->pattern.starts[i + 1]; k++) {
            const int j = m->pattern.entries[k];
            /* The pull back takes a search, so it is looked up only if it can matter. */
            if (j >= m->states || fabs(e->slopes[k]) * steepest[j] <= fastest * fastest) continue;
            fastest = larger(fastest, sqrt(fabs(e->slopes[k]) * pull(e, j, i)));
        }
        e->response[i] = 1 / fastest;
    }
    for (int i = m->states; i < tested_count(m); i++) e->response[i] = pull(e, i, i) > 0 ? 1 / pull(e, i, i) : 0;
}

/* The magnitude that one unknown gives another, for each unit of its own. */
static double gain(const Engine *e, int on, int by) {
    const double forth = pull(e, on, by), alone = forth * e->response[on];
    const double back = on < e->m->states && by < e->m->states ? pull(e, by, on) : 0;
    return back > 0 ? smaller(sqrt(forth / back), TWO_WAY_GAIN * alone) : alone;
}

/* The largest magnitude of each equation, now and at some later times: a sine may be just passing zero. */
static void probe_equations(Engine *e, double *largest) {
    const Model *m = e->m;
    const double now = e->v[0], later[] = {0, 0.0137, 0.236, 0.618};
    double *values = e->probes + m->size;
    fill(largest, 0, m->size);
    for (int probe = 0; probe < (m->driven ? 4 : 1); probe++) {
        e->v[0] = now + later[probe] * e->span;
        shoal_evaluate(e, &m->equations, values);
        for (int k = 0; k < m->equations.size; k++)
            if (is_finite(values[k])) largest[k] = larger(largest[k], fabs(values[k]));
    }
    e->v[0] = now;
}

/* Hands magnitudes on to the unknowns that have none, the largest first, so that none comes back to its own source. */
static void spread_magnitudes(Engine *e, const int *known) {
    const Model *m = e->m;
    double *magnitude = e->magnitude + 1;
    for (;;) {
        double level = 0;
        int count = 0;
        for (int k = 0; k < tested_count(m); k++)
            if (!e->finished[k]) level = larger(level, magnitude[k] * ORDINARY);
        if (level < SMALLEST_SCALE * ORDINARY * ORDINARY) return;
        for (int k = 0; k < tested_count(m); k++)
            if (!e->finished[k] && magnitude[k] >= level) e->finished[e->queue[count++] = k] = 1;
        for (int next = 0; next < count; next++) {
            const int by = e->queue[next];
            for (int k = m->readers.starts[by]; k < m->readers.starts[by + 1]; k++) {
                const int on = m->readers.entries[k];
                if (e->finished[on] || known[on]) continue;
                magnitude[on] = larger(magnitude[on], smaller(gain(e, on, by) * magnitude[by], UNBOUNDED));
                if (magnitude[on] >= level) e->finished[e->queue[count++] = on] = 1;
            }
        }
    }
}

static void take_scales(Engine *e) {
    e->unscaled = 0;
    e->largest_scale = 0;
    for (int place = 1; place <= tested_count(e->m); place++) {
        const double magnitude = e->magnitude[place];
        const int is_small = 0 < magnitude && magnitude < ORDINARY;
        const double found = is_small ? larger(magnitude / ORDINARY, SMALLEST_SCALE) : 1;
        e->scale[place] = e->nominal[place] > 0 ? e->nominal[place] : found;
        if (magnitude > 0) e->largest_scale = larger(e->largest_scale, smaller(e->scale[place], 1));
        else e->unscaled++;
        /* A state that keeps its sign may grow back from far below any absolute tolerance. */
        if (place > e->m->states) continue;
        if (!(e->kept_sign[place - 1] * e->v[place] > 0)) e->kept_sign[place - 1] = 0;
        if (e->kept_sign[place - 1] && e->nominal[place] == 0) e->scale[place] = SMALLEST_SCALE;
    }
    if (e->largest_scale == 0) e->largest_scale = 1;
}

/* Gives a magnitude to each unknown that has none, if it shows one at the vector. */
static void find_scales(Engine *e) {
    const Model *m = e->m;
    double *magnitude = e->magnitude + 1;
    int stirs = 0;
    if (!e->unscaled) return;
    probe_equations(e, e->probes);
    for (int k = 0; k < tested_count(m); k++) {
        e->known[k] = magnitude[k] > 0;
        stirs |= !e->known[k] && (e->v[1 + k] != 0 || e->probes[m->row_of[k]] > 0);
        e->finished[k] = 0;
    }
    if (!stirs) return;
    find_responses(e);
    for (int k = 0; k < tested_count(m); k++)
        if (!e->known[k])
            magnitude[k] = smaller(larger(fabs(e->v[1 + k]), e->probes[m->row_of[k]] * e->response[k]), UNBOUNDED);
    spread_magnitudes(e, e->known);
    take_scales(e);
}

/* An unknown may outgrow the magnitude that was found for it. */
static void follow_scales(Engine *e) {
    find_scales(e);
    for (int place = 1; place <= tested_count(e->m); place++)
        if (e->magnitude[place] > 0) e->magnitude[place] = larger(e->magnitude[place], fabs(e->v[place]));
    take_scales(e);
}

/* The rounding noise in each equation: its third difference along a line too short for anything smooth to bend. */
static void measure_noise(Engine *e, double *noise) {
    const Model *m = e->m;
    const double weights[] = {1, -3, 3, -1}, *direction = irregular(e);
    double *values = e->probes + m->size;
    copy(e->saved, e->v, m->moving);
    fill(noise, 0, m->size);
    for (int probe = 0; probe < 4; probe++) {
        for (int place = 1; place < m->moving; place++)
            e->v[place] = e->saved[place] * (1 + probe * NOISE_PROBE * direction[place]);
        e->v[0] = e->saved[0] + probe * NOISE_PROBE * (e->saved[0] - e->settings.start);
        shoal_evaluate(e, &m->equations, values);
        for (int k = 0; k < m->states; k++) noise[k] += weights[probe] * values[k];
    }
    copy(e->v, e->saved, m->moving);
}

/* Whether noise matters to the error test. That takes the largest error if the stepper is loose, and otherwise the root
 * mean square, in which a few noisy rates among very many are lost, unless one is large by itself. */
static int is_felt(const Engine *e, const double *noise, double step) {
    double sum = 0;
    for (int i = 0; i < e->m->states; i++) {
        const double share = noise[i] * step / weight_of(e, i, e->v[1 + i]);
        if (fabs(share) > NOISE_SHARE * LONE_ERROR) return 1;
        sum += share * share;
    }
    return e->stepper->loose || !(sum <= NOISE_SHARE * NOISE_SHARE * e->m->states);
}

/* No step is short enough for a tolerance below the noise of a rate. A scale that was found gives way in silence, and
 * the tolerance that was asked for with a warning. Returns whether any has. */
static int make_way_for_noise(Engine *e, double step) {
    const Model *m = e->m;
    int has_responses = 0, widened = 0;
    measure_noise(e, e->probes);
    if (!is_felt(e, e->probes, step)) return 0;
    for (int i = 0; i < m->states; i++) {
        const double noise = fabs(e->probes[i]), weight = weight_of(e, i, e->v[1 + i]);
        if (!(noise * step > NOISE_SHARE * weight)) continue;
        if (!has_responses++) find_responses(e);
        if (!(noise * smaller(step, e->response[i]) > NOISE_SHARE * weight)) continue;
        const double asked = e->settings.atol * nominal_of(e, 1 + i);
        double terms = 0, wanted = noise * smaller(e->response[i], e->span / NOISY_STEPS) / NOISE_SHARE;
        for (int k = m->pattern.starts[i]; k < m->pattern.starts[i + 1]; k++)
            terms += fabs(e->slopes[k] * e->v[1 + m->pattern.entries[k]]);
        wanted = smaller(wanted, noise <= MOST_NOISE * terms ? larger(asked, NOISE_WIDENING * weight) : asked);
        if (!(wanted > 2 * weight)) continue;
        e->least_atol[1 + i] = wanted;
        widened = 1;
        if (wanted > asked) warn_once(e, m->relation_count + m->checks.size + i, FAULT_NOISY_RATE, 1 + i, wanted);
    }
    return widened;
}
