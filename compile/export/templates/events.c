/* ---- Events: relations change sides, Whens fire, and all settles before time goes on ---- */

/* Finds initial values and modes that agree with each other, from the constants and the time in the vector. */
static int initialise(Core *c) {
    if (seed(c)) return FAILED;
    copy(c->seeded, c->v + 1, UNKNOWNS);
    reset_levels(c);
    find_sides(c, 1);
    for (int k = 0; k < RELATIONS; k++) c->v[relations[k].mode] = c->wanted[k];
    if (settle(c, 1)) return FAILED;
    for (int k = 0; k < ACTIONS; k++) c->held[k] = c->conditions[k] != 0 && !actions[k].at_start;
    return FINE;
}

/* Carries out the Whens in c->fired. All read the values from before any of them. */
static int act(Core *c, int *states_set) {
    evaluate(c, &new_values, c->new_values);
    memset(c->assigned, 0, sizeof c->assigned);
    for (int k = 0; k < ACTIONS; k++) {
        if (!c->fired[k]) continue;
        if (actions[k].stop && !c->stop) c->stop = k + 1;
        for (int set = actions[k].first_set; set < actions[k + 1].first_set; set++) {
            const int place = set_places[set];
            if (isnan(c->new_values[set]))
                return fail(c, "The event ", event_names[k],
                            " sets a variable to NaN. Check the expression in its Set.");
            if (c->assigned[place] && c->v[place] != c->new_values[set])
                return fail(c, "Events that fire together set ", names[place],
                            " to different values. Make their conditions exclusive, or merge them.");
            c->v[place] = c->new_values[set];
            c->assigned[place] = c->changed = 1;
            *states_set |= place <= STATES;
        }
    }
    return project(c, 1);
}

static int refuse_impulse(Core *c) {
    evaluate(c, &tied, c->tied_after);
    for (int k = 0; k < TIED; k++)
        if (fabs(c->tied_after[k] - c->tied_before[k]) >
            1e-6 * (1e-3 + fabs(c->tied_before[k]) + fabs(c->tied_after[k])))
            return fail(c, "", tied_names[k],
                        " would have to jump, with an infinite impulse on the states that it is tied to. Make the step "
                        "a steep ramp, or add a resistance or a spring.");
    return FINE;
}

/* Settles the instant in the vector. Then c->occurred marks its events (Whens, relations, counters), and c->changed
 * says whether an integrator can notice them. */
static int handle(Core *c) {
    int states_set = 0;
    memset(c->occurred, 0, sizeof c->occurred);
    c->changed = 0;
    for (int k = 0; k < RELATIONS; k++) c->before[k] = (char)side(c, k);
    for (int k = 0; k < COUNTERS; k++) c->counts[k] = c->v[counter_places[k]];
    evaluate(c, &tied, c->tied_before);
    for (int pass = 0;; pass++) {
        int last = -1;
        if (settle(c, 0)) return FAILED;
        for (int k = 0; k < ACTIONS; k++) {
            c->fired[k] = c->conditions[k] != 0 && !c->held[k];
            c->held[k] = c->conditions[k] != 0;
            if (c->fired[k]) c->occurred[last = k] = 1;
        }
        if (last < 0) break;
        if (pass == 100 + 2 * ACTIONS)
            return fail(c, "Events, among them ", event_names[last],
                        ", trigger each other without end. Let time pass between them.");
        if (act(c, &states_set)) return FAILED;
    }
    for (int k = 0; k < RELATIONS; k++)
        if (c->before[k] != side(c, k)) {
            c->occurred[ACTIONS + k] = relations[k].reported;
            c->changed |= relations[k].acts;
        }
    for (int k = 0; k < COUNTERS; k++)
        if (c->counts[k] != c->v[counter_places[k]]) c->occurred[ACTIONS + RELATIONS + k] = c->changed = 1;
    if (!states_set && refuse_impulse(c)) return FAILED;
    if (!c->stop) return FINE;
    fail(c, actions[c->stop - 1].stop, "", "");
    return STOPPED;
}
