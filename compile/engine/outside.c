/* ---- For a solver outside the engine, and for fixed steps ---- */

/* e->ends holds the vector and the rates at the start of the solver's last step, and then both at its end. */
static double *end_of(const Engine *e, int which) {
    return e->ends + which * (e->m->leaves + e->m->size);
}

static void note_end(Engine *e, int which) {
    if (!e->m->hermite) return;
    copy(end_of(e, which), e->v, e->m->leaves);
    shoal_evaluate(e, &e->m->equations, end_of(e, which) + e->m->leaves);
}

/* Hermite's cubic for the states, and a straight line for the algebraic unknowns and the inputs. */
static void interpolate_ends(Engine *e, double local) {
    const Model *m = e->m;
    const double *left = end_of(e, 0), *right = end_of(e, 1), h = e->reached, s = local / h;
    for (int place = 1; place < m->leaves; place++) {
        if (place >= m->moving && place < m->changing) continue;
        const double rise = right[place] - left[place];
        e->v[place] = left[place] == right[place] || s == 1 ? right[place] : left[place] + s * rise;
        if (place > m->states) continue;
        const double first = h * left[m->leaves + place - 1] - rise, last = h * right[m->leaves + place - 1] - rise;
        e->v[place] += s * (1 - s) * ((1 - s) * first - s * last);
    }
    complete(e, local);
}

ENGINE int shoal_accept(Engine *e) {
    static const Stepper between_ends = {NULL, NULL, interpolate_ends, NULL, NULL, 0, NULL};
    const Model *m = e->m;
    if (!m->hermite || !(e->v[0] > e->ends[0])) return FINE;
    note_end(e, 1);
    e->stepper = &between_ends;
    e->origin = e->ends[0];
    e->horizon = e->v[0];
    e->begun = e->remembered = 0;
    e->reached = e->horizon - e->origin;
    const int status = remember(e, e->reached);
    copy(e->v, end_of(e, 1), m->moving);
    copy(e->v + m->changing, end_of(e, 1) + m->changing, m->leaves - m->changing);
    note_end(e, 0);
    return status;
}

ENGINE int shoal_is_event(Engine *e) {
    const Model *m = e->m;
    if (shoal_crossed(e) || e->v[0] >= e->next_time) return 1;
    note_extents(e);
    shoal_evaluate(e, &m->conditions, e->conditions);
    for (int k = 0; k < m->action_count; k++)
        if ((e->conditions[k] != 0) != e->held[k]) return 1;
    return m->invariants && first_unmet(e, &m->constraints, DRIFT, 1) >= 0;
}

ENGINE int shoal_fire(Engine *e) {
    const int status = handle(e);
    e->joint = EVENT_JOINT;
    note_end(e, 0);
    return status;
}

ENGINE int shoal_instant(Engine *e) {
    recall(e);
    follow_waves(e);
    if (solve(e, 1) || shoal_accept(e) || widen_dead_bands(e) || shoal_project(e)) return FAILED;
    const int status = shoal_fire(e);
    if (status) return status;
    find_scales(e);
    return note_events(e, 0, LOST_MOST);
}

/* The derivatives of the states, then zeros. */
static int find_state_rates(Engine *e, double *rates) {
    if (shoal_resolve(e)) return FAILED;
    if (!find_rates(e, rates)) return fail_on_undefined(e);
    fill(rates + e->m->states, 0, e->m->algebraic);
    return FINE;
}

/* Wolfbrandt's linearly implicit method. */
ENGINE int shoal_step_to(Engine *e, double end, Move move) {
    const int states = e->m->states;
    const double t = e->v[0], h = end - t, weight = 1 - sqrt(0.5), shift = 1 / (weight * h);
    double *x = stage(e, 0), *first = stage(e, 1), *second = stage(e, 2);
    copy(x, e->v + 1, states);
    if (find_state_rates(e, first)) return FAILED;
    find_slopes(e);
    if (!factorise_at(e, shift)) return fail(e, FAULT_SINGULAR_STEP, 0);
    if (e->m->driven) {
        /* Without the slope's own change in time, a fast state would overshoot what drives it. */
        move(e, t + h / 64);
        if (find_state_rates(e, second)) return FAILED;
        for (int k = 0; k < states; k++) first[k] += 64 * weight * (second[k] - first[k]);
    }
    for (int k = 0; k < states; k++) first[k] *= -shift;
    divide(e, first);

    move(e, t + h / 2);
    for (int k = 0; k < states; k++) e->v[1 + k] = x[k] + h / 2 * first[k];
    if (find_state_rates(e, second)) return FAILED;
    for (int k = 0; k < states; k++) second[k] = shift * (first[k] - second[k]);
    divide(e, second);

    move(e, end);
    for (int k = 0; k < states; k++) e->v[1 + k] = x[k] + h * (first[k] + second[k]);
    return shoal_project(e) || shoal_resolve(e) || shoal_accept(e) ? FAILED : FINE;
}
