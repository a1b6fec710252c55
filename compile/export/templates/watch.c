/* ---- Watching for crossings between events, and for events that never let time go on ---- */

/* Evaluates the guards that can cross at an unknown time, less their levels. Returns whether one has crossed. */
static int crossed(Core *c, double *margins) {
    int any = 0;
    evaluate(c, &watched_values, margins);
    for (int k = 0; k < WATCHED; k++) {
        const int relation = watched[k];
        const double size = fabs(margins[k]);
        margins[k] -= bar(c, relation);
        if ((margins[k] > 0) != side(c, relation)) any = 1;
        else if (size > c->extents[relation]) c->extents[relation] = size;
    }
    return any;
}

static double spacing(double t) {
    return nextafter(fabs(t), INFINITY) - fabs(t);
}

static void forget_events(Pace *pace, double start, double span) {
    pace->floor = 1e-6 * span;
    pace->gap = INFINITY;
    for (int k = 0; k < RELATIONS; k++) pace->crossed[k] = -INFINITY;
    for (int k = 0; k < EVENTS; k++) pace->history[k] = (History){start, INFINITY, 1, INFINITY, 0, 0, 0};
}

static int zeno(Core *c, int k) {
    return fail(c, "The event ", event_names[k],
                " comes ever faster, and piles up without end (Zeno behaviour). Give the model a state of rest, or "
                "end the run with Stop once the motion is small.");
}

static int chattering(Core *c, int k) {
    return fail(c, "The event ", event_names[k],
                " is chattering: it recurs without end while time stands still. Add hysteresis, or replace the jump by "
                "a steep smooth function such as tanh.");
}

/* At a crossing, before it is handled. A relation that switches again `soon`, with its guard never clear of zero, lies
 * in rounding noise, like a diode without current. It gets a dead band, which grows each time. */
static int widen_bands(Core *c, Pace *pace, double *margins, double soon, double widest) {
    if (!crossed(c, margins)) return FINE;
    for (int i = 0; i < WATCHED; i++) {
        const int k = watched[i];
        if ((margins[i] > 0) == side(c, k) || !relations[k].acts) continue;
        const int noisy = c->v[0] - pace->crossed[k] < soon && c->extents[k] <= 2 * widest;
        const double size = fmax(fmax(c->bands[k], c->extents[k]), fmax(fabs(margins[i]), 1e-7 * widest));
        pace->strikes[k] = noisy ? pace->strikes[k] + (c->bands[k] == widest) : 0;
        if (pace->strikes[k] > 20) return chattering(c, ACTIONS + k);
        if (noisy) c->bands[k] = fmin(10 * size, widest);
        pace->crossed[k] = c->v[0];
        c->extents[k] = 0;
    }
    return FINE;
}

static int is_jump(int k) {
    if (k < ACTIONS)
        for (int set = actions[k].first_set; set < actions[k + 1].first_set; set++)
            if (set_places[set] <= STATES) return 1;
    return 0;
}

/* Looks at the events of the instant that has just settled. Gaps that shrink steadily to 1e-5 of the first one are
 * taken to go on shrinking for ever. */
static int note_events(Core *c, Pace *pace) {
    const double t = c->v[0];
    pace->gap = INFINITY;
    for (int k = 0; k < EVENTS; k++) {
        History *h = pace->history + k;
        if (!c->occurred[k] || t <= h->time) continue;
        const double gap = t - h->time, ratio = gap / h->gap;
        /* The solver's errors make the last of ever smaller bounces irregular. */
        const int regular = !h->shrinks || h->closing || (3 * ratio > h->ratio && ratio < 3 * h->ratio);
        const int steady = 0 < ratio && ratio < 1 && regular;
        const int rapid = gap < 1e-9 * fmax(fabs(t), pace->floor) ? h->rapid + 1 : 0;
        *h = (History){t, gap, ratio, steady ? h->first_gap : gap, steady ? h->shrinks + 1 : 0, rapid, h->closing};
        if (h->shrinks >= 3 && gap < 1e-5 * h->first_gap) return zeno(c, k);
        if (rapid >= (k < ACTIONS ? 3 : 40)) return chattering(c, k);
        pace->gap = fmin(pace->gap, gap);
        h->closing |= h->shrinks && gap < 0.1 * h->first_gap && is_jump(k);
    }
    return FINE;
}

/* Until when steps must be short, and how short, while jumps of a state close in on each other. A bounce lower than
 * the tolerance is invisible to an error test, and one long step would end below the floor. If gaps have shrunk to
 * the part `lost` of the first, a jump that fails to come is taken to have been lost in that way. */
static int caution(Core *c, Pace *pace, double lost, double *until, double *step) {
    const double t = c->v[0];
    *until = *step = INFINITY;
    for (int k = 0; k < ACTIONS; k++) {
        History *h = pace->history + k;
        if (!h->closing) continue;
        const double expected = h->gap * h->ratio;
        if (h->shrinks && t < h->time + 3 * expected) {
            *until = fmin(*until, h->time + 3 * expected);
            *step = fmin(*step, fmax(expected / 30, 100 * spacing(t)));
        } else if (c->held[k] && h->shrinks >= 2 && h->gap < lost * h->first_gap) {
            return zeno(c, k);
        } else {
            h->closing = 0;
        }
    }
    return FINE;
}
