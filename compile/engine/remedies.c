/* ---- When steps fail or crawl: what is tried, and what is said if nothing helps ---- */

/* A cause for the hook fall_back that is no fault. */
enum { CRAWLING = -1 };

/* Fails with the unknowns whose errors are largest for their tolerances. */
static int blame_hardest(Engine *e, int code) {
    fail(e, code, 1);
    e->stepper->errors(e);
    for (int k = 0; k < tested_count(e->m); k++) e->errors[k] = fabs(e->errors[k]) / weight_of(e, k, e->v[1 + k]);
    for (int rank = 0; rank < 3 && rank < tested_count(e->m); rank++) {
        int worst = 0;
        for (int k = 1; k < tested_count(e->m); k++)
            if (e->errors[k] > e->errors[worst] || isnan(e->errors[worst])) worst = k;
        e->fault.subjects[rank] = 1 + worst;
        e->errors[worst] = -1;
    }
    return FAILED;
}

static int fail_on_undefined(Engine *e) {
    int unknown = 0;
    while (unknown < tested_count(e->m) - 1 && e->m->row_of[unknown] != e->undefined_row) unknown++;
    return fail(e, FAULT_NOT_FINITE, 1 + unknown);
}

/* The place of an unknown that has grown without bound, or 0. */
static int unbounded(Engine *e) {
    int place = 1;
    for (int other = 2; other <= tested_count(e->m); other++)
        if (fabs(e->v[other]) > fabs(e->v[place])) place = other;
    if (fabs(e->v[place]) > UNBOUNDED) return place;
    if (place > e->m->states || fabs(e->v[place]) <= ESCAPED) return 0;
    shoal_evaluate(e, &e->m->equations, e->rates);
    return e->rates[place - 1] / e->v[place] * (e->v[0] - e->settings.start) < ESCAPE_RATE ? 0 : place;
}

static int was_undefined(const Engine *e) {
    return fabs(e->undefined[0] - e->v[0]) <= RECENT * larger(e->v[0] - e->settings.start, EARLY * e->span);
}

static int give_up(Engine *e, int cause) {
    const int place = unbounded(e);
    if (place) {
        fail(e, FAULT_UNBOUNDED, place);
        e->fault.values[0] = e->v[place];
        return FAILED;
    }
    if (was_undefined(e)) return fail_on_undefined(e);
    if (cause != FAULT_STEP_SIZE) return fail(e, cause, 0);
    return blame_hardest(e, e->m->size > e->m->states ? FAULT_SINGULAR : FAULT_STEP_SIZE);
}

/* In an ill-conditioned loop rounding alone can exceed the tolerance, and at a singular point no step meets any. */
static int widen_algebraic(Engine *e) {
    const Model *m = e->m;
    if (!m->algebraic || is_reduced(e) || unbounded(e)) return 0;
    blame_hardest(e, FAULT_NONE);
    const int named = e->fault.subjects[0] > m->states ? e->fault.subjects[0] : 1 + m->states;
    for (int k = m->states; k < tested_count(m); k++) e->least_atol[1 + k] = WIDENING * atol_of(e, k);
    e->widenings++;
    warn(e, is_reduced(e) ? FAULT_UNTESTED : FAULT_WIDENED, named, pow(WIDENING, e->widenings));
    return 1;
}

/* Goes back to the last good point, and tries the next remedy for a step that failed. */
static int recover(Engine *e, int cause) {
    go_back(e);
    const int remedied = (cause == FAULT_STEP_SIZE && make_way_for_noise(e, e->reached - e->begun)) ||
                         (e->hooks.fall_back && e->hooks.fall_back(e, cause)) || widen_algebraic(e);
    if (!remedied) return give_up(e, cause);
    solve(e, 0);
    keep(e);
    e->restarting = 1;
    e->stuck = 0;
    return FINE;
}

/* Whether the last steps have gone so slowly that the run would never end. */
static int has_stalled(Engine *e) {
    const double t = e->v[0], steps = (double)(e->steps - e->stall_steps), gained = t - e->stall_time;
    if (steps < STALL_WINDOW) return 0;
    e->stall_steps = e->steps;
    e->stall_time = t;
    return gained < STALL_GAIN * (t - e->settings.start) && steps * (e->settings.stop - t) > ENDLESS * gained;
}

/* Tries the remedies that cost no accuracy, if the last steps have been far shorter than those before. */
static int end_crawl(Engine *e) {
    const double t = e->v[0], steps = (double)(e->steps - e->crawl_steps), gained = t - e->crawl_time;
    if (steps < CRAWL_WINDOW) return 0;
    e->crawl_steps = e->steps;
    e->crawl_time = t;
    if (!(gained / steps < CRAWL * (t - e->settings.start) / (double)e->steps)) return 0;
    if (!e->m->algebraic) return e->hooks.fall_back && e->hooks.fall_back(e, CRAWLING);
    blame_hardest(e, FAULT_NONE);
    return e->fault.subjects[0] > e->m->states && widen_algebraic(e);
}

/* The work that is not worth doing at every step. */
static int review(Engine *e) {
    const double wait = FIRST_REVIEW + (double)(e->steps / 8), earlier_pace = e->pace;
    go_back(e);
    e->next_review = (long long)smaller((double)e->steps + wait, e->settings.max_steps);
    e->pace = (e->v[0] - e->reviewed_time) / (double)(e->steps - e->reviewed_steps);
    e->reviewed_steps = e->steps;
    e->reviewed_time = e->v[0];
    if ((double)e->steps >= e->settings.max_steps) {
        blame_hardest(e, FAULT_MAX_STEPS);
        e->fault.values[0] = e->settings.max_steps;
        e->fault.values[1] = e->pace;
        return FAILED;
    }
    follow_scales(e);
    /* Steps that are still growing are not held back by anything. */
    if (e->pace < 2 * earlier_pace) make_way_for_noise(e, e->reached - e->begun);
    if (has_stalled(e)) return recover(e, FAULT_STEP_SIZE);
    if (end_crawl(e) || (e->hooks.review && e->hooks.review(e, 0))) e->restarting = 1;
    return FINE;
}
