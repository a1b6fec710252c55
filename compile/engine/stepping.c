/* ---- The equations as every stepper sees them ---- */

/* Whether the algebraic unknowns have left the stepper, and are solved in every evaluation. */
static int is_reduced(const Engine *e) {
    return e->widenings > MOST_WIDENINGS;
}

static void go_to(Engine *e, double local) {
    e->local = local;
    e->v[0] = local == e->horizon - e->origin ? e->horizon : e->origin + local;
}

/* After the stepper has written its unknowns into the vector. */
static void complete(Engine *e, double local) {
    const Model *m = e->m;
    go_to(e, local);
    if (is_reduced(e)) copy(e->v + 1 + m->states, e->kept + 1 + m->states, m->algebraic);
    recall(e);
}

static void load(Engine *e, double local, const double *unknowns) {
    copy(e->v + 1, unknowns, e->m->size);
    complete(e, local);
}

/* The rates, residuals and invariants at the vector. Returns whether they are finite; if not, try a shorter step. */
static int find_rates(Engine *e, double *out) {
    const Model *m = e->m;
    e->evaluations++;
    if (is_reduced(e) && solve(e, 0)) return 0;
    shoal_evaluate(e, &m->equations, out);
    if (is_reduced(e)) fill(out + m->states, 0, m->algebraic);
    const int bad = first_bad(out, m->equations.size);
    if (bad < 0) return 1;
    copy(e->undefined, e->v, m->moving);
    e->undefined_row = bad;
    return 0;
}

static void find_slopes(Engine *e) {
    if (is_reduced(e)) solve(e, 0);
    differentiate(e, &e->m->jacobian, e->slopes);
}

/* Factorises J - shift E, where E picks the states. Returns whether a step can be tried. */
static int factorise_at(Engine *e, double shift) {
    fill(e->probes, -shift, e->m->states);
    fill(e->probes + e->m->states, 0, e->m->size - e->m->states);
    e->unfactored = !factorise(e->stepping, e->slopes, e->probes, &e->step_factors);
    e->shift = shift;
    return !e->unfactored || is_reduced(e);
}

/* Replaces b by the solution with that matrix. */
static void divide(Engine *e, double *b) {
    const Model *m = e->m;
    if (e->unfactored) {
        for (int k = 0; k < m->size; k++) b[k] = k < m->states ? -b[k] / e->shift : 0;
        return;
    }
    substitute(e->stepping, &e->step_factors, b);
    if (is_reduced(e)) fill(b + m->states, 0, m->algebraic);
}

/* J x, for an ODE. */
static void multiply(const Engine *e, const double *x, double *product) {
    const int *starts = e->m->pattern.starts, *columns = e->m->pattern.entries;
    const double *slopes = e->slopes;
    for (int row = 0; row < e->m->states; row++) {
        double sum = 0;
        for (int k = starts[row]; k < starts[row + 1]; k++) sum += slopes[k] * x[columns[k]];
        product[row] = sum;
    }
}

/* Whether the interpolant's algebraic unknowns are too rough to be read. */
static int is_rough(const Engine *e) {
    return e->stepper->loose || e->widenings;
}

static void interpolate(Engine *e, double local) {
    if (local != e->local) e->stepper->interpolate(e, local);
}

/* Interpolates at least what the guards read, or the arguments of sharp functions. */
static void glance(Engine *e, double local, int at) {
    if (local == e->local || !e->stepper->glance) {
        interpolate(e, local);
        return;
    }
    e->stepper->glance(e, local, at);
    go_to(e, local);
    e->local = NAN;
}

/* Makes the algebraic unknowns of an interpolated vector exact. Near a singularity that may fail where the stepper
 * has not, and then its own values stand, if they are good enough. */
static int refine(Engine *e) {
    if (e->stepper->loose && shoal_project(e)) return FAILED;
    return solve(e, 0) && is_rough(e) ? FAILED : FINE;
}

static int seek(Engine *e, double local) {
    e->stepper->interpolate(e, local);
    return refine(e);
}

/* The same for the guards alone, or for the arguments of sharp functions. A stepper that can glance has an ODE. */
static int seek_for(Engine *e, double local, int at) {
    if (!e->stepper->glance) return seek(e, local);
    glance(e, local, at);
    return FINE;
}
