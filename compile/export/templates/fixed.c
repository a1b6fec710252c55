/* ---- Fixed steps: Wolfbrandt's linearly implicit method of order 2, which is L-stable ----
 *
 * A call integrates the period that has just ended, so it knows the inputs at both ends of it. The smooth ones are
 * interpolated, and the others keep their earlier value until the end. Events at known times cut a step short; all
 * others are noticed at the end of one.
 */

static void move_to(Unit *s, const double *u, double t) {
    const double part = t / PERIOD - (double)(s->calls - 1);
    s->core.v[0] = t;
    for (int k = 0; k < SMOOTH; k++) {
        const int input = smooth_inputs[k];
        s->core.v[input_places[input]] = s->previous[input] + part * (u[input] - s->previous[input]);
    }
}

/* The derivatives of the states, then zeros. */
static int find_slope(Core *c, double *slope) {
    if (solve(c)) return FAILED;
    evaluate(c, &equations, slope);
    for (int k = STATES; k < STATES + ALGEBRAIC; k++) slope[k] = 0;
    const int bad = first_bad(slope, STATES);
    return bad < 0 ? FINE : not_finite(c, "The derivative of ", names[1 + bad]);
}

static int integrate(Unit *s, const double *u, double end) {
    Core *c = &s->core;
    const double t = c->v[0], h = end - t, weight = 1 - sqrt(0.5), shift = 1 / (weight * h);
    copy(s->x, c->v + 1, STATES);
    if (find_slope(c, s->first)) return FAILED;
    differentiate(c, &jacobian, s->nonzeros);
    for (int k = 0; k < STATES + ALGEBRAIC; k++) s->second[k] = k < STATES ? -shift : 0;
    if (!factorise(&stepping, s->nonzeros, s->second, s->factor_reals, s->factor_integers))
        return fail(c, "The equations of a step are singular. Export the unit with more substeps.", "", "");
    if (DRIVEN + SMOOTH > 0) {
        /* Without the slope's own change in time, a fast state would overshoot what drives it. */
        move_to(s, u, t + h / 64);
        if (find_slope(c, s->second)) return FAILED;
        for (int k = 0; k < STATES; k++) s->first[k] += 64 * weight * (s->second[k] - s->first[k]);
    }
    for (int k = 0; k < STATES; k++) s->first[k] *= -shift;
    substitute(&stepping, s->factor_reals, s->factor_integers, s->first);

    move_to(s, u, t + h / 2);
    for (int k = 0; k < STATES; k++) c->v[1 + k] = s->x[k] + h / 2 * s->first[k];
    if (find_slope(c, s->second)) return FAILED;
    for (int k = 0; k < STATES; k++) s->second[k] = shift * (s->first[k] - s->second[k]);
    substitute(&stepping, s->factor_reals, s->factor_integers, s->second);

    move_to(s, u, end);
    for (int k = 0; k < STATES; k++) c->v[1 + k] = s->x[k] + h * (s->first[k] + s->second[k]);
    return project(c, 0);
}

static void take_inputs(Unit *s, const double *u) {
    for (int k = 0; k < INPUTS; k++) s->core.v[input_places[k]] = u[k];
}

static int catch_up(Unit *s, const double *u) {
    Core *c = &s->core;
    int cuts = 0;
    for (int done = 0; done < SUBSTEPS;) {
        const double end = PERIOD * ((double)(s->calls - 1) + (done + 1.0) / SUBSTEPS);
        const int cut = c->next_time < end * (1 - INSTANT);
        if (cut && ++cuts > 1000)
            return fail(c, "There are over 1000 timed events in one period. Export the unit with a shorter one.", "",
                        "");
        int status = integrate(s, u, cut ? c->next_time : end);
        if (!cut && ++done == SUBSTEPS) take_inputs(s, u);
        if (status || (status = handle(c))) return status;
    }
    return FINE;
}

static int tick(Unit *s, const double *u) {
    Core *c = &s->core;
    if (s->calls == 0) take_inputs(s, u);
    const int status = s->calls ? catch_up(s, u) : initialise(c) ? FAILED : handle(c);
    if (status) return status;
    evaluate(c, &outputs, s->y);
    const int bad = first_bad(s->y, OUTPUTS);
    return bad < 0 ? FINE : not_finite(c, "The output ", output_names[bad]);
}
