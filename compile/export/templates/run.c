/* ---- A run: steps, the search for crossings within them, and events ----
 *
 * The solver steps past the times that it is asked for, so the solution does not depend on them. No guard crosses up
 * to s->checked. An event that has been found waits at s->due, with its values in s->kept, until it is reached.
 */

/* A sixteenth of a turn: how far the argument of a sine may move between two samples, or with time in a step. */
#define TURN 0.39269908169872414

static int seek(Core *c, const Solver *s, double t) {
    interpolate(c, s, t);
    return project(c, 0) ? FAILED : solve(c);
}

static void keep(const Core *c, Solver *s) {
    copy(s->kept, c->v, 1 + UNKNOWNS);
}

/* The Illinois method on all guards at once, down to neighbouring floats. The vector is at `right`, where a guard has
 * crossed, and s->high has the margins there. */
static int locate(Core *c, Solver *s, double left, double right) {
    const double closest = fmax(spacing(right), 1e-18 * (right - left));
    double width = right - left, low_weight = 1, high_weight = 1;
    int last = 0;
    keep(c, s);
    if (seek(c, s, left)) return FAILED;
    crossed(c, s->low);
    for (int iteration = 1; iteration < 400 && right - left > closest; iteration++) {
        double fraction = INFINITY;
        for (int k = 0; k < WATCHED; k++)
            if ((s->high[k] > 0) != side(c, watched[k]))
                fraction = fmin(fraction, low_weight * s->low[k] / (low_weight * s->low[k] - high_weight * s->high[k]));
        if (!(0 <= fraction && fraction <= 1) || (iteration % 4 == 0 && right - left > width / 4)) fraction = 0.5;
        if (iteration % 4 == 0) width = right - left;
        const double t = fmin(fmax(left + fraction * (right - left), left + closest), right - closest);
        if (!(left < t && t < right)) break;
        if (seek(c, s, t)) return FAILED;
        if (crossed(c, s->margins)) {
            right = t;
            keep(c, s);
            copy(s->high, s->margins, WATCHED);
            low_weight /= last > 0 ? 2 : 1;
            high_weight = 1;
            last = 1;
        } else {
            left = t;
            copy(s->low, s->margins, WATCHED);
            high_weight /= last < 0 ? 2 : 1;
            low_weight = 1;
            last = -1;
        }
    }
    s->due = right;
    return FINE;
}

/* Samples the guards over the rest of the step, so that no crossing that outlasts the resolution is missed. A guard
 * that heads for zero is also sampled where a line through its last two values gets there, which finds any convex dip.
 */
static int search(Core *c, Solver *s) {
    while (WATCHED && s->checked < s->t) {
        const double t = s->checked < s->next_look && s->next_look < s->t ? s->next_look : s->t;
        double wait = s->resolution;
        if (seek(c, s, t)) return FAILED;
        if (crossed(c, s->high)) return locate(c, s, s->checked, t);
        for (int k = 0; k < WATCHED; k++) {
            const double gained = fabs(s->low[k]) - fabs(s->high[k]);
            if (gained > 0) wait = fmin(wait, fabs(s->high[k]) / gained * (t - s->checked));
            s->low[k] = s->high[k];
        }
        evaluate(c, &angles, s->angles);
        for (int k = 0; k < angles.size; k++) {
            const double turned = fabs(s->angles[k] - s->earlier_angles[k]);
            if (turned > 0) wait = fmin(wait, TURN / turned * (t - s->checked));
            s->earlier_angles[k] = s->angles[k];
        }
        s->next_look = t + fmax(wait, fmax(1e-4 * s->resolution, spacing(t)));
        s->checked = t;
    }
    s->checked = s->t;
    if (s->t < s->horizon) return FINE;
    if (seek(c, s, s->t)) return FAILED;
    keep(c, s);
    s->due = s->t;
    return FINE;
}

static void begin_watch(Model *m) {
    Solver *s = &m->solver;
    s->cycle = INFINITY;
    evaluate(&m->core, &frequencies, s->frequencies);
    for (int k = 0; k < frequencies.size; k++)
        if (fabs(s->frequencies[k]) <= DBL_MAX && s->frequencies[k] != 0)
            s->cycle = fmin(s->cycle, TURN / fabs(s->frequencies[k]));
    s->resolution = m->event_resolution > 0 ? m->event_resolution : fmin(s->span / 1000, s->cycle);
    evaluate(&m->core, &angles, s->earlier_angles);
    crossed(&m->core, s->low);
    s->next_look = m->core.v[0] + s->resolution / 64; /* A guard may start close to zero. */
}

/* Settles the instant in the vector, and reports its events. */
static int event(Model *m) {
    Core *c = &m->core;
    Solver *s = &m->solver;
    const double planned = c->next_time;
    const int status = handle(c);
    s->fresh |= c->changed || c->next_time != planned || c->v[0] >= s->horizon;
    s->checked = c->v[0];
    s->due = INFINITY;
    keep(c, s);
    begin_watch(m);
    for (int k = 0; k < EVENTS; k++)
        if (c->occurred[k]) {
            s->last_event = k;
            if (m->on_event) m->on_event(m->context, c->v[0], event_names[k]);
        }
    if (status) return status;
    if (++s->instants > m->max_events)
        return fail(c, "There have been more events than max_events, the last of them ", event_names[s->last_event],
                    ". If that is chattering, add hysteresis; if it is intended, raise max_events.");
    return note_events(c, &s->pace);
}

static int resume(Model *m, double target) {
    Core *c = &m->core;
    Solver *s = &m->solver;
    const double t = s->checked;
    double until, careful;
    copy(c->v, s->kept, 1 + UNKNOWNS);
    if (caution(c, &s->pace, fmin(fmax(1e-3, 10 * sqrt(s->rtol)), 0.03), &until, &careful)) return FAILED;
    s->horizon = fmin(fmin(c->next_time, until), t < m->stop ? m->stop : fmax(target, t + s->span));
    if (s->horizon - t <= 4 * INSTANT * fabs(s->horizon)) {
        s->due = s->kept[0] = s->horizon;
        return FINE;
    }
    /* Left alone, steps grow while nothing moves, and could jump over a smooth pulse or the peaks of a sine. */
    const double longest = fmin(KINKED ? s->span / 500 : INFINITY, DRIVEN ? fmin(s->span / 50, s->cycle) : INFINITY);
    s->longest = fmin(m->max_step > 0 ? m->max_step : longest, careful);
    s->fresh = 0;
    /* After an event that recurs quickly, the first step must not jump over its next occurrence. */
    return restart(c, s, fmin(s->horizon - t, 0.01 * s->pace.gap));
}

/* Whether the last steps have gone so slowly that the run would never end. */
static int stalled(Solver *s, double stop) {
    const double since = s->t - s->stall_mark;
    s->stall_mark = s->t;
    return since < 0.01 * fabs(s->t) && 20000 * (stop - s->t) > 1e9 * since;
}

/* Leaves the solution at `target` in the vector. A time that falls on an event shows the values after it. */
static int run_to(Model *m, double target) {
    Core *c = &m->core;
    Solver *s = &m->solver;
    const double reach = target + INSTANT * fabs(target);
    for (;;) {
        int status = FINE;
        if (s->due <= reach) {
            copy(c->v, s->kept, 1 + UNKNOWNS);
            if (widen_bands(c, &s->pace, s->margins, 4 * s->resolution, fmin(100 * s->atol, 1e-7))) return FAILED;
            c->keep_digits = 1;
            if ((status = event(m))) return status;
        } else if (s->fresh && (s->due < INFINITY || target <= s->checked)) {
            copy(c->v + 1, s->kept + 1, UNKNOWNS);
            c->v[0] = target;
            return FINE;
        } else if (s->fresh) {
            if ((status = resume(m, target))) return status;
        } else if (s->due < INFINITY || reach < s->checked) {
            return seek(c, s, target);
        } else if (s->checked < s->t) {
            if ((status = search(c, s))) return status;
        } else if (step_once(c, s) || (++m->steps % 20000 == 0 && stalled(s, m->stop) && give_up(c, s))) {
            interpolate(c, s, s->t);
            return FAILED;
        }
    }
}
