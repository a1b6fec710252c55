/* ---- Instants: relations change sides, Whens fire, and all settles before time goes on ---- */

static void forget_run(Engine *e) {
    const Model *m = e->m;
    const History never = {e->settings.start, INFINITY, 1, INFINITY, 0, 0, 0};
    const DeadBand none = {0, -INFINITY, 0};
    for (int k = 0; k < m->event_count; k++) e->histories[k] = never;
    for (int k = 0; k < m->relation_count; k++) e->dead_bands[k] = none;
    for (int k = 0; k < m->delay_count; k++) {
        e->v[m->delays[k].behind] = -INFINITY;
        e->v[m->delays[k].ahead] = INFINITY;
        e->cursors[k] = 0;
    }
    memset(e->warned, 0, (size_t)(m->relation_count + m->checks.size + m->states));
    fill(e->extents, 0, m->watched_count);
    fill(e->loudest, 0, m->waves.size);
    fill(e->least_atol, 0, m->changing);
    e->steps = e->evaluations = e->instants = e->reviewed_steps = e->stall_steps = e->crawl_steps = 0;
    e->pace = INFINITY;
    e->first_piece = e->end_piece = 0;
    e->stop = e->last_event = e->widenings = e->stuck = e->focus = 0;
    e->next_time = e->gap = e->careful = e->careful_end = e->centre = e->budget = INFINITY;
    e->origin = e->horizon = e->reviewed_time = e->stall_time = e->crawl_time = e->settings.start;
    e->local = e->checked = e->remembered = 0;
    e->next_review = (long long)smaller(FIRST_REVIEW, e->settings.max_steps);
    e->undefined[0] = NAN;
    if (m->hermite) e->ends[0] = INFINITY;
    e->span = e->settings.stop > e->settings.start ? e->settings.stop - e->settings.start : 1;
}

/* Until the initial values are known, an unknown may be as small as any. */
static int take_nominals(Engine *e) {
    const Model *m = e->m;
    fill(e->nominal, 0, m->changing);
    shoal_evaluate(e, &m->nominals.values, e->values);
    for (int k = 0; k < m->nominals.values.size; k++) {
        if (!is_finite(e->values[k]) || e->values[k] == 0) return fail(e, FAULT_BAD_NOMINAL, m->nominals.places[k]);
        e->nominal[m->nominals.places[k]] = fabs(e->values[k]);
    }
    copy(e->magnitude, e->nominal, m->changing);
    for (int place = 0; place < m->changing; place++)
        e->scale[place] = e->nominal[place] > 0 ? e->nominal[place] : SMALLEST_SCALE;
    e->largest_scale = 1;
    return FINE;
}

ENGINE int shoal_seed(Engine *e) {
    const Model *m = e->m;
    fill(e->v, 0, m->changing);
    e->v[0] = e->settings.start;
    forget_run(e);
    for (int place = m->changing; place < m->leaves; place++)
        if (isnan(e->v[place]) && !isnan(m->constants[place - m->changing])) return fail(e, FAULT_NAN_PARAMETER, place);
    shoal_evaluate(e, &m->assertions, e->values);
    for (int k = 0; k < m->assertions.size; k++)
        if (e->values[k] == 0) return fail(e, FAULT_BAD_PARAMETERS, k);
    shoal_evaluate(e, &m->seeds.values, e->values);
    for (int k = 0; k < m->seeds.values.size; k++)
        if (isnan(e->values[k])) return fail(e, FAULT_NAN_START, m->seeds.places[k]);
    assign(e, &m->seeds, e->values);
    return take_nominals(e);
}

static int find_initial_values(Engine *e) {
    const Model *m = e->m;
    copy(e->seeded, e->v + 1, m->size);
    reset_levels(e);
    /* The first sides come from values that are not yet consistent, so that a guess picks its branch. */
    shoal_evaluate(e, m->first_guards.size ? &m->first_guards : &m->guards, e->guards);
    for (int k = 0; k < m->relation_count; k++) set_side(e, k, e->guards[k] > e->levels[k]);
    return settle(e, AT_START);
}

ENGINE int shoal_initialise(Engine *e) {
    const Model *m = e->m;
    if (find_initial_values(e)) return FAILED;
    shoal_evaluate(e, &m->conditions, e->conditions);
    for (int k = 0; k < m->action_count; k++) e->held[k] = e->conditions[k] != 0 && !m->actions[k].at_start;
    for (int k = 0; k < m->states; k++) e->kept_sign[k] = !m->proportional[k] ? 0 : e->v[1 + k] > 0 ? 1 : -1;
    take_scales(e);
    find_scales(e);
    return FINE;
}

static void report(Engine *e, int event) {
    if (!e->m->logged[event]) return;
    e->last_event = event;
    if (e->hooks.on_event) e->hooks.on_event(e, event);
}

static int conflicting_sets(Engine *e, int action, int place, double value) {
    fail(e, FAULT_CONFLICTING_SETS, e->set_by[place] - 1);
    e->fault.subjects[1] = action;
    e->fault.subjects[2] = place;
    e->fault.values[0] = e->v[place];
    e->fault.values[1] = value;
    return FAILED;
}

static int carry_out(Engine *e, int k, int *states_set) {
    const Action *action = e->m->actions + k;
    if (action->stops && !e->stop) e->stop = k + 1;
    for (int set = action->first_set; set < action->end_set; set++) {
        const int place = e->m->sets.places[set];
        if (isnan(e->values[set])) {
            fail(e, FAULT_NAN_SET, k);
            e->fault.subjects[1] = place;
            return FAILED;
        }
        if (e->set_by[place] && e->v[place] != e->values[set]) return conflicting_sets(e, k, place, e->values[set]);
        e->v[place] = e->values[set];
        e->set_by[place] = k + 1;
    }
    *states_set |= action->jumps;
    return FINE;
}

/* Carries out the Whens in e->fired. All read the values from before any of them. */
static int act(Engine *e, int *states_set) {
    const Model *m = e->m;
    int status = FINE;
    shoal_evaluate(e, &m->sets.values, e->values);
    for (int k = 0; k < m->action_count && !status; k++)
        if (e->fired[k]) status = carry_out(e, k, states_set);
    if (!status) status = restore_constraints(e);
    for (int set = 0; set < m->sets.values.size; set++) e->set_by[m->sets.places[set]] = 0;
    return status;
}

/* Rounds of settling and firing, until one changes nothing. */
static int fire_whens(Engine *e, int *states_set) {
    const Model *m = e->m;
    const int most = MOST_ROUNDS + 2 * m->action_count + m->after_round.values.size;
    for (int round = 0;; round++) {
        int last = -1;
        if (settle(e, WITHIN_RUN)) return FAILED;
        shoal_evaluate(e, &m->conditions, e->conditions);
        shoal_evaluate(e, &m->after_round.values, e->next_round);
        for (int k = 0; k < m->action_count; k++) {
            e->fired[k] = e->conditions[k] != 0 && !e->held[k];
            e->held[k] = e->conditions[k] != 0;
            if (!e->fired[k]) continue;
            e->occurred[last = k] = 1;
            report(e, k);
        }
        const int changing = last_change(e, &m->after_round, e->next_round);
        if (last < 0 && changing < 0) return FINE;
        if (round == most && last >= 0) return fail(e, FAULT_EVENT_LOOP, last);
        if (round == most) return fail(e, FAULT_NO_VALUE, m->after_round.places[changing]);
        if (last >= 0 && act(e, states_set)) return FAILED;
        assign(e, &m->after_round, e->next_round);
    }
}

static void note_change(Engine *e, int event, int place, int counts) {
    e->occurred[event] = counts && differ(e->before[place], e->v[place]);
    if (e->occurred[event]) report(e, event);
}

static void note_changes(Engine *e) {
    const Model *m = e->m;
    int event = m->action_count;
    for (int k = 0; k < m->relation_count; k++) note_change(e, event++, m->relations[k].side, m->relations[k].reported);
    for (int k = 0; k < m->counter_count; k++) note_change(e, event++, m->settled.places[k], 1);
    for (int k = 0; k < m->delay_count; k++) note_change(e, event++, m->delays[k].behind, 1);
    for (int place = m->moving; place < m->changing; place++)
        e->changed |= m->felt[place] && differ(e->before[place], e->v[place]);
}

static int refuse_impulse(Engine *e) {
    shoal_evaluate(e, &e->m->continuous, e->values);
    for (int k = 0; k < e->m->continuous.size; k++) {
        const double before = e->continuous[k], after = e->values[k];
        const double size = ORDINARY * e->largest_scale + fabs(before) + fabs(after);
        if (fabs(after - before) > IMPULSE * size) return fail(e, FAULT_IMPULSE, k);
    }
    return FINE;
}

static void warn_of_nan(Engine *e, int k) {
    if (e->m->relations[k].visible) warn_once(e, k, FAULT_NAN_COMPARISON, event_of_relation(e->m, k), 0);
}

static int run_checks(Engine *e) {
    const Model *m = e->m;
    for (int k = 0; k < m->relation_count; k++)
        if (isnan(e->guards[k])) warn_of_nan(e, k);
    shoal_evaluate(e, &m->checks, e->values);
    for (int k = 0; k < m->checks.size; k++) {
        if (e->values[k] != 0) continue;
        if (m->fatal[k]) return fail(e, FAULT_CHECK, k);
        warn_once(e, m->relation_count + k, FAULT_CHECK, k, 0);
    }
    return FINE;
}

/* Settles the instant in the vector. Then e->occurred marks its events, and e->changed says whether an integrator can
 * notice them. */
static int handle(Engine *e) {
    const Model *m = e->m;
    int states_set = 0;
    memset(e->occurred, 0, (size_t)m->event_count);
    shoal_evaluate(e, &m->on_entry.values, e->values);
    assign(e, &m->on_entry, e->values);
    copy(e->before + m->moving, e->v + m->moving, m->changing - m->moving);
    shoal_evaluate(e, &m->continuous, e->continuous);
    if (fire_whens(e, &states_set)) return FAILED;
    e->changed = states_set;
    note_changes(e);
    if ((!states_set && refuse_impulse(e)) || run_checks(e)) return FAILED;
    if (!e->stop) return FINE;
    fail(e, FAULT_STOP, e->stop - 1);
    return STOPPED;
}
