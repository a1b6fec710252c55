/* ---- A run: steps, the search within them, and events ----
 *
 * The stepper goes past the times that it is asked for, so the solution does not depend on them. No guard crosses up
 * to e->checked. An event that has been found waits at e->due, with its values in e->kept, until it is reached.
 */

static void show_point(Engine *e) {
    if (e->hooks.on_point) e->hooks.on_point(e);
}

/* Steps and samples must follow every sine of time, but for those that have died away. */
static void follow_waves(Engine *e) {
    const int count = e->m->waves.size / 2;
    const double *frequencies = e->values, *amplitudes = e->values + count;
    double fastest = 0;
    shoal_evaluate(e, &e->m->waves, e->values);
    for (int k = 0; k < count; k++) {
        const double amplitude = fabs(amplitudes[k]);
        if (is_finite(amplitude)) e->loudest[k] = larger(e->loudest[k], amplitude);
        if (amplitude <= FADED * e->settings.rtol * e->loudest[k]) continue;
        if (is_finite(frequencies[k])) fastest = larger(fastest, fabs(frequencies[k]));
    }
    e->cycle = fastest > 0 ? TURN / fastest : INFINITY;
    e->resolution = e->settings.event_resolution > 0 ? e->settings.event_resolution : smaller(e->span / SAMPLES, e->cycle);
}

ENGINE double shoal_step_limit(Engine *e) {
    /* A break is found only once the step after it has been taken, and must not have been read by then. */
    return smaller(e->careful, shortest_lag(e) / (e->joint == SMOOTH_JOINT ? 1 : 2));
}

/* Left alone, steps grow while nothing moves, and could jump over a smooth pulse or the peaks of a sine. */
static double longest_allowed(Engine *e) {
    double longest = INFINITY;
    if (e->m->driven) longest = smaller(e->span / STEPS_BEHIND_TIME, e->cycle);
    if (e->m->kinked) longest = smaller(longest, e->span / STEPS_BEHIND_KINKS);
    return smaller(e->settings.max_step > 0 ? e->settings.max_step : longest, shoal_step_limit(e));
}

/* Settles the instant in the vector, which is at the local time e->due. */
static int pass_instant(Engine *e, int moved) {
    const double lost = smaller(larger(10 * sqrt(e->settings.rtol), LOST_LEAST), LOST_MOST);
    show_point(e);
    const int status = handle(e);
    keep(e);
    e->checked = e->due;
    e->due = INFINITY;
    e->local = NAN;
    e->at_instant = 1;
    if (e->joint == SMOOTH_JOINT) e->joint = EVENT_JOINT;
    if (status == FAILED) return FAILED;
    show_point(e);
    if (status) return status;
    follow_waves(e);
    shoal_crossed(e);
    copy(e->earlier, e->watch, e->m->watch.size);
    e->next_look = e->checked + FIRST_LOOK * e->resolution;
    if (moved && (double)++e->instants > e->settings.max_events) return fail(e, FAULT_MAX_EVENTS, e->last_event);
    if (note_events(e, moved, lost)) return FAILED;
    /* The rest of the last step stands, unless the equations have changed or another event has come into it. */
    e->restarting |= e->changed || (e->checked < e->reached && e->next_time < e->horizon);
    return FINE;
}

ENGINE int shoal_halt(Engine *e, double t) {
    const double local = t - e->origin;
    if (local > e->reached) return FINE;
    if (remember(e, local)) return FAILED;
    cut_past(e, t);
    return FINE;
}

ENGINE int shoal_begin(Engine *e) {
    e->origin = e->horizon = e->v[0];
    e->due = e->begun = e->reached = e->remembered = 0;
    e->centre = INFINITY;
    e->restarting = 1;
    return pass_instant(e, 0);
}

static int reach_event(Engine *e) {
    go_back(e);
    return widen_dead_bands(e) ? FAILED : pass_instant(e, 1);
}

/* Counts time from the last good point, and starts the stepper there. */
static int restart(Engine *e) {
    const double t = e->v[0];
    if (e->lent) keep(e);
    e->centre -= e->checked;
    e->next_look -= e->checked;
    e->origin = t;
    e->local = e->checked = e->begun = e->reached = e->remembered = 0;
    find_scales(e);
    shoal_evaluate(e, &e->m->sharp, e->sharp);
    if (!find_rates(e, e->rates)) return e->undefined[0] == t ? fail_on_undefined(e) : FAILED;
    const double stretch = smaller(smaller(e->horizon - t, e->centre), FIRST_STRETCH * e->gap);
    if (e->hooks.on_restart) e->hooks.on_restart(e);
    e->stepper->restart(e, smaller(stretch, shortest_lag(e)));
    e->restarting = 0;
    return FINE;
}

/* Takes the next step, or passes a stretch that is too short for one. */
static int step_on(Engine *e, double target) {
    const double t = e->kept[0];
    const double end = t < e->settings.stop ? e->settings.stop : larger(target, t + e->span);
    if (e->restarting || e->at_instant) e->horizon = end;
    e->horizon = smaller(e->horizon, smaller(e->next_time, e->careful_end));
    /* The stepper of an ODE has the last point itself, and a copy is dear in a large model. */
    if (e->restarting || e->m->waves.size || e->m->moving > 1 + e->m->states) go_back(e);
    e->local = NAN;
    if (e->horizon - t <= SHORTEST_STRETCH * instant_at(e, e->horizon)) {
        e->kept[0] = e->horizon;
        e->due = e->horizon - e->origin;
        e->restarting = e->at_instant = 1;
        return FINE;
    }
    if (e->restarting && restart(e)) return FAILED;
    if (e->m->waves.size) follow_waves(e);
    const double before = e->reached, last_begun = e->begun;
    int cause = e->stepper->step(e, smaller(e->horizon - e->origin, e->centre), longest_allowed(e));
    const double length = e->reached - before;
    e->stuck = length > COARSE_TIME * before ? 0 : e->stuck + 1;
    if (!cause && e->stuck > MOST_STUCK) cause = FAULT_STEP_SIZE;
    e->begun = cause ? last_begun : before;
    /* A step that failed after far shorter ones than the time so far may have lacked only digits of time. */
    if (cause == FAULT_STEP_SIZE && before - last_begun < sqrt(COARSE_TIME) * before && before > instant_at(e, t)) {
        e->restarting = 1;
        return FINE;
    }
    if (cause) return recover(e, cause);
    e->steps++;
    const double centre = e->m->sharp.size ? skipped_feature(e) : INFINITY;
    if (centre < INFINITY) {
        e->centre = centre;
        e->restarting = 1;
        return FINE;
    }
    e->at_instant = 0;
    return FINE;
}

/* Looks further into the last step. At its end, or at an event, the past is brought up to there. */
static int look_on(Engine *e) {
    if (scan(e)) return FAILED;
    e->at_instant = 0;
    if (e->due < INFINITY) return remember(e, e->due);
    if (e->checked < e->reached) return FINE;
    show_point(e);
    if (remember(e, e->reached)) return FAILED;
    if (e->reached >= e->centre) {
        e->centre = INFINITY;
        e->joint = FEATURE_JOINT;
    }
    if (e->reached >= e->horizon - e->origin) {
        go_back(e);
        if (refine(e)) return FAILED;
        keep(e);
        e->due = e->reached;
    } else if (e->stuck && e->reached > instant_at(e, e->kept[0])) {
        e->restarting = 1;
    }
    return FINE;
}

ENGINE int shoal_run_to(Engine *e, double target) {
    const double slack = instant_at(e, target);
    if (!e->is_paused) e->local = NAN;
    for (;;) {
        const double wanted = target - e->origin;
        int status;
        e->is_paused = 0;
        if (e->due > wanted + slack) {
            if (e->at_instant && (wanted <= e->checked + slack || e->due < INFINITY)) {
                go_back(e);
                e->v[0] = target;
                return FINE;
            }
            if (e->due < INFINITY || wanted + slack < e->checked) return seek(e, larger(wanted, e->begun));
        }
        /* A pause leaves the vector as it is. To go back, and forth again, is dear in a large model. */
        e->is_paused = e->budget-- <= 0;
        if (e->is_paused) return PAUSED;
        if (e->due < INFINITY) status = reach_event(e);
        else if (!e->restarting && e->checked < e->reached) status = look_on(e);
        else if (e->steps >= e->next_review) status = review(e);
        else status = step_on(e, target);
        if (status) {
            go_back(e);
            return status;
        }
    }
}
