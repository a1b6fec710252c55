/* ---- Values that satisfy the algebraic equations: at the start, within a step, and after an event ---- */

static void free_chosen(Engine *e, const Residuals *r) {
    fill(e->ease, 0, e->m->changing);
    for (int k = 0; k < r->square.size; k++) e->ease[r->chosen_places[k]] = nominal_of(e, r->chosen_places[k]);
}

static int fail_on_unmet(Engine *e, const Residuals *r, int code) {
    int row = 0;
    while (row < r->values.size - 1 && !e->unmet[row]) row++;
    fail(e, code, r->first + row);
    /* e->unmet has the others, among this many rows from that one. */
    e->fault.subjects[1] = r->values.size;
    e->fault.subjects[2] = r->first;
    return FAILED;
}

/* The algebraic unknowns, for the states as they are. */
static int solve(Engine *e, int keep_digits) {
    const Residuals *r = &e->m->implicit;
    if (!e->m->algebraic) return FINE;
    gather(e, r->movable, e->m->algebraic, e->outset);
    if (newton(e, r, keep_digits)) return FINE;
    free_chosen(e, r);
    if (search_solution(e, r)) return FINE;
    first_unmet(e, r, 1, ROUNDED_SCALE);
    set_out(e, r, 0);
    return fail_on_unmet(e, r, FAULT_NO_SOLUTION);
}

/* Whether the rows outside the square part hold too. */
static int others_agree(Engine *e, const Residuals *r) {
    if (r->square.size == r->values.size) return 1;
    for (int k = 0; k < r->square.size; k++) e->ignored[r->chosen_rows[k]] = 1;
    const int unmet = first_unmet(e, r, START_SLACK, ROUNDED_SCALE);
    for (int k = 0; k < r->square.size; k++) e->ignored[r->chosen_rows[k]] = 0;
    return unmet < 0;
}

/* The choice of places may be singular. Others may move then, but only for a start or a constraint that reads them.
 * Returns whether there are any. */
static int free_asked(Engine *e, const Residuals *r) {
    const int n = r->augmented.size - r->values.size;
    int freed = 0;
    first_unmet(e, r, 1, ROUNDED_SCALE);
    for (int k = 0; k < n; k++) e->set_by[r->movable[k]] = 1;
    for (int row = e->m->algebraic; row < r->values.size; row++)
        for (int k = r->pattern.starts[row]; e->unmet[row] && k < r->pattern.starts[row + 1]; k++) {
            const int place = r->pattern.entries[k];
            if (!e->set_by[place] || e->ease[place] > 0) continue;
            e->ease[place] = nominal_of(e, place);
            freed = 1;
        }
    for (int k = 0; k < n; k++) e->set_by[r->movable[k]] = 0;
    return freed;
}

/* Meets the algebraic equations, the constraints and all starts. What they leave free keeps its seed. */
static int meet_starts(Engine *e) {
    const Residuals *r = &e->m->initial;
    if (!r->values.size) return FINE;
    gather(e, r->movable, r->augmented.size - r->values.size, e->outset);
    free_chosen(e, r);
    const int solved = newton(e, r, 0);
    if (solved && others_agree(e, r)) return FINE;
    if (search_solution(e, r) || (free_asked(e, r) && search_solution(e, r))) return FINE;
    if (!solved) {
        first_unmet(e, r, 1, ROUNDED_SCALE);
        return fail_on_unmet(e, r, FAULT_NO_SOLUTION);
    }
    /* Back to where the conflict shows in the fewest rows. */
    set_out(e, r, 0);
    free_chosen(e, r);
    newton(e, r, 0);
    others_agree(e, r);
    return fail_on_unmet(e, r, FAULT_CONFLICTING_STARTS);
}

/* In the tolerances of `solve`, how far an integrator may have left the constraints. */
static double drift_of(const Engine *e) {
    return DRIFT * larger(e->settings.rtol / solve_rtol(e), e->settings.atol / solve_atol(e));
}

static int hold_constraints(Engine *e) {
    const Residuals *r = &e->m->constraints;
    return least_squares(e, r) || first_unmet(e, r, drift_of(e), 1) < 0;
}

static void clear_multipliers(Engine *e) {
    fill(e->v + 1 + e->m->states + e->m->algebraic, 0, e->m->invariants);
}

ENGINE int shoal_project(Engine *e) {
    if (!e->m->invariants) return FINE;
    clear_multipliers(e);
    for (int place = 1; place <= e->m->states; place++) e->ease[place] = nominal_of(e, place);
    return hold_constraints(e) ? FINE : fail_on_unmet(e, &e->m->constraints, FAULT_BROKEN_CONSTRAINT);
}

/* Takes up the constraints that read a place which has just been set or is free to move, and frees the other states
 * that those read, until there are no more. Returns whether there are any. */
static int link_constraints(Engine *e, int hold_positions) {
    const Model *m = e->m;
    const Lists *reads = &m->constraint_reads;
    int any = 0;
    fill(e->ease, 0, m->changing);
    for (int row = 0; row < m->invariants; row++) e->ignored[row] = 1;
    for (int grown = 1; grown;) {
        grown = 0;
        for (int row = 0; row < m->invariants; row++) {
            int linked = 0;
            for (int k = reads->starts[row]; e->ignored[row] && k < reads->starts[row + 1]; k++)
                linked |= e->set_by[reads->entries[k]] || e->ease[reads->entries[k]] > 0;
            if (!linked) continue;
            e->ignored[row] = 0;
            any = grown = 1;
            for (int k = reads->starts[row]; k < reads->starts[row + 1]; k++) {
                const int place = reads->entries[k];
                if (place > m->states || e->set_by[place] || (hold_positions && m->is_position[place - 1])) continue;
                e->ease[place] = nominal_of(e, place);
            }
        }
    }
    return any;
}

/* Moves the states that an event has not set the least way onto the constraints that it has disturbed. Nothing else
 * is touched, as the smallest move could take back the crossing that caused the event. */
static int restore_constraints(Engine *e) {
    const Model *m = e->m;
    int hold_positions = 1, held = 0;
    if (!m->invariants) return FINE;
    /* A new velocity changes no position, if that can be helped. */
    for (int k = 0; k < m->states; k++)
        if (e->set_by[1 + k] && m->is_position[k]) hold_positions = 0;
    copy(e->outset, e->v + 1, m->states);
    for (; hold_positions >= 0 && !held; hold_positions--) {
        copy(e->v + 1, e->outset, m->states);
        held = !link_constraints(e, hold_positions);
        if (held) break;
        clear_multipliers(e);
        held = hold_constraints(e);
    }
    for (int row = 0; row < m->invariants; row++) e->ignored[row] = 0;
    return held ? FINE : fail_on_unmet(e, &m->constraints, FAULT_BROKEN_CONSTRAINT);
}
