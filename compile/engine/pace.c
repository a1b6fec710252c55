/* ---- Guards in rounding noise, and events that never let time go on ---- */

/* As shoal_crossed, if no side, level or dead band has changed since that was called. */
static int has_crossed(Engine *e) {
    const double *watch = e->watch, *bars = e->bars, *above = e->above;
    double *margins = e->margins;
    long long crossed = 0;
    shoal_evaluate(e, &e->m->watch, e->watch);
    for (int i = 0, count = e->m->watched_count; i < count; i++) {
        margins[i] = watch[i] - bars[i];
        crossed += (margins[i] > 0) != (above[i] > 0);
    }
    return crossed > 0;
}

ENGINE int shoal_crossed(Engine *e) {
    for (int i = 0; i < e->m->watched_count; i++) {
        e->bars[i] = bar(e, e->m->watched[i]);
        e->above[i] = side(e, e->m->watched[i]);
    }
    return has_crossed(e);
}

/* After no crossing has been found, at a point of the solution. */
static void note_extents(Engine *e) {
    const int count = e->m->watched_count;
    const double *watch = e->watch;
    double *extents = e->extents;
    for (int i = 0; i < count; i++) extents[i] = larger(extents[i], fabs(watch[i]));
    for (int i = first_bad(watch, count); 0 <= i && i < count; i++)
        if (isnan(watch[i])) warn_of_nan(e, e->m->watched[i]);
}

/* How much watched guard i changes when time and the unknowns do by this part of their scales. */
static double guard_change(Engine *e, int i, double part) {
    const double *direction = irregular(e);
    copy(e->saved, e->v, e->m->moving);
    e->v[0] += part * e->span;
    for (int place = 1; place <= tested_count(e->m); place++) e->v[place] += part * e->scale[place] * direction[place];
    shoal_evaluate(e, &e->m->watch, e->values);
    copy(e->v, e->saved, e->m->moving);
    return (e->values[i] - e->watch[i]) / part;
}

/* Below 1 for a guard in small units. One that is nothing but noise has no slope by which to tell. */
static double guard_scale(Engine *e, int i) {
    const double near = guard_change(e, i, GUARD_PROBE), far = guard_change(e, i, GUARD_PROBE / ORDINARY);
    return fabs(far - near) < ORDINARY * fabs(near) ? smaller(fabs(near) / ORDINARY, 1) : 1;
}

/* At a crossing, before it is handled. A relation that switches again soon, with its guard never clear of zero, lies in
 * rounding noise, like a diode without current. It gets a dead band, which grows each time. Clean crossings never get
 * one, and nor does a When, which may need its condition to turn false by the smallest margin, as a bounce does. */
static int widen_dead_bands(Engine *e) {
    const Model *m = e->m;
    if (!shoal_crossed(e)) return FINE;
    for (int i = 0; i < m->watched_count; i++) {
        const int k = m->watched[i];
        DeadBand *band = e->dead_bands + k;
        if ((e->margins[i] > 0) == side(e, k) || !m->relations[k].acts) continue;
        double widest = smaller(BAND_ATOLS * e->settings.atol, GUARD_NOISE);
        int noisy = e->v[0] - band->crossed_at < SOON * e->resolution && e->extents[i] <= 2 * widest;
        if (noisy) {
            widest *= guard_scale(e, i);
            noisy = e->extents[i] <= 2 * larger(widest, band->width);
        }
        band->strikes = noisy ? band->strikes + (band->width >= widest / 2) : 0;
        if (band->strikes > MOST_AT_FULL_WIDTH) return fail(e, FAULT_CHATTERING, event_of_relation(m, k));
        if (noisy) {
            const double size = larger(larger(band->width, e->extents[i]), larger(fabs(e->watch[i]), GUARD_NOISE * widest));
            band->width = smaller(BAND_GROWTH * size, widest);
        }
        band->crossed_at = e->v[0];
        e->extents[i] = 0;
    }
    return FINE;
}

static int zeno(Engine *e, int event) {
    const History *h = e->histories + event;
    fail(e, FAULT_ZENO, event);
    e->fault.values[0] = h->time + h->gap * h->ratio / (1 - h->ratio);
    return FAILED;
}

static int note_occurrence(Engine *e, int event) {
    History *h = e->histories + event;
    const int is_when = event < e->m->action_count;
    const double t = e->v[0], gap = t - h->time, ratio = gap / h->gap;
    h->rapid = gap < RAPID * larger(t - e->settings.start, EARLY * e->span) ? h->rapid + 1 : 0;
    if (gap > 0) {
        /* The solver's errors make the last of ever smaller bounces irregular. */
        const int regular = !h->shrinks || h->closing || (STEADY * ratio > h->ratio && ratio < STEADY * h->ratio);
        const int steady = 0 < ratio && ratio < 1 && regular;
        h->shrinks = steady ? h->shrinks + 1 : 0;
        if (!steady) h->first_gap = gap;
        h->time = t;
        h->gap = gap;
        h->ratio = ratio;
        e->gap = smaller(e->gap, gap);
    }
    if (h->shrinks >= 3 && h->gap < COLLAPSE * h->first_gap) return zeno(e, event);
    if (h->rapid >= (is_when ? MOST_RAPID_WHENS : MOST_RAPID_SWITCHES)) return fail(e, FAULT_CHATTERING, event);
    h->closing |= is_when && e->m->actions[event].jumps && h->shrinks && h->gap < CLOSING * h->first_gap;
    return FINE;
}

/* Until when steps must be short, and how short, while jumps of a state close in on each other: one long step would
 * end below the floor. If gaps have shrunk to the part `lost` of the first, a jump that fails to come was lost so. */
static int take_care(Engine *e, double lost) {
    const double t = e->v[0];
    e->careful_end = e->careful = INFINITY;
    for (int k = 0; k < e->m->action_count; k++) {
        History *h = e->histories + k;
        if (!h->closing) continue;
        const double expected = h->gap * h->ratio, overdue = h->time + STEADY * expected;
        if (h->shrinks && t < overdue) {
            e->careful_end = smaller(e->careful_end, overdue);
            e->careful = smaller(e->careful, larger(expected / CAREFUL_STEPS, instant_at(e, t)));
        } else if (e->held[k] && h->shrinks >= 2 && h->gap < lost * h->first_gap) {
            return zeno(e, k);
        } else {
            h->closing = 0;
        }
    }
    return FINE;
}

/* Looks at the events of the instant that has just settled. Unless time has `moved` by itself, an event may recur at
 * the same time: the caller may be setting an input back and forth. */
static int note_events(Engine *e, int moved, double lost) {
    e->gap = INFINITY;
    for (int k = 0; k < e->m->event_count; k++)
        if (e->occurred[k] && (moved || e->v[0] > e->histories[k].time) && note_occurrence(e, k)) return FAILED;
    return take_care(e, lost);
}
