/* ---- What a step may have passed: crossings of guards, and narrow features ---- */

/* Samples in one call, so that a fine resolution does not keep the run from pausing. */
#define SAMPLES_AT_ONCE 64

static void keep(Engine *e) {
    copy(e->kept, e->v, e->m->moving);
    e->lent = NULL;
}

/* The same at the end of a step, without a copy if the stepper has one. */
static void keep_or_borrow(Engine *e) {
    if (!e->stepper->lend || e->m->delay_count) {
        keep(e);
        return;
    }
    e->kept[0] = e->v[0];
    e->lent = e->stepper->lend(e);
}

static void go_back(Engine *e) {
    e->v[0] = e->kept[0];
    copy(e->v + 1, e->lent ? e->lent : e->kept + 1, e->m->moving - 1);
    e->local = NAN;
}

/* Where the line through the margins at both ends meets zero, for the first guard to do so, as a part of the way. */
static double first_zero(const Engine *e, double low_weight, double high_weight) {
    double first = INFINITY;
    for (int i = 0; i < e->m->watched_count; i++) {
        if ((e->high[i] > 0) == (e->above[i] > 0)) continue;
        const double low = low_weight * e->low[i], high = high_weight * e->high[i];
        first = smaller(first, low / (low - high));
    }
    return first;
}

/* The Illinois method on all guards at once, down to neighbouring floats. The vector is at `right`, where a guard has
 * crossed. The event is put on that side. */
static int locate(Engine *e, double left, double right) {
    const int count = e->m->watched_count;
    const double closest = larger(spacing(right), NARROWEST * (right - left));
    double width = right - left, low_weight = 1, high_weight = 1;
    int last = 0;
    if (!e->stepper->glance) keep(e);
    copy(e->high, e->margins, count);
    if (seek_for(e, left, AT_GUARDS)) return FAILED;
    has_crossed(e);
    copy(e->low, e->margins, count);
    for (int iteration = 1; right - left > closest; iteration++) {
        double part = first_zero(e, low_weight, high_weight);
        /* Every fourth try halves the bracket, unless the others have done better. */
        if (!(0 <= part && part <= 1) || (iteration % 4 == 0 && right - left > width / 4)) part = 0.5;
        if (iteration % 4 == 0) width = right - left;
        const double t = smaller(larger(left + part * (right - left), left + closest), right - closest);
        if (!(left < t && t < right)) break;
        if (seek_for(e, t, AT_GUARDS)) return FAILED;
        if (has_crossed(e)) {
            right = t;
            if (!e->stepper->glance) keep(e);
            copy(e->high, e->margins, count);
            if (last > 0) low_weight /= 2;
            high_weight = 1;
            last = 1;
        } else {
            left = t;
            copy(e->low, e->margins, count);
            if (last < 0) high_weight /= 2;
            low_weight = 1;
            last = -1;
        }
    }
    if (e->stepper->glance) {
        interpolate(e, right);
        keep(e);
    }
    e->due = right;
    return FINE;
}

/* How soon a guard would cross, or an angle behind one turn by TURN, at the pace that they had since the last look. */
static double time_to_wait(Engine *e, double elapsed) {
    const int guards = e->m->watched_count, size = e->m->watch.size;
    const double *watch = e->watch;
    double *paces = e->earlier;
    for (int i = 0; i < guards; i++) paces[i] = paces[i] / watch[i] - 1;
    for (int i = guards; i < size; i++) paces[i] = fabs(watch[i] - paces[i]) / TURN;
    const double fastest = greatest(paces, size, 0);
    copy(e->earlier, watch, size);
    return fastest > 0 ? elapsed / fastest : INFINITY;
}

/* Samples the guards further into the last step, so that no crossing that outlasts the resolution is missed. A guard
 * that heads for zero is also sampled where a line through its last two values gets there. Those lines do not
 * overshoot a convex dip, so that is found however short it is. Sets e->due, or else moves e->checked. */
static int scan(Engine *e) {
    for (int sample = 0; sample < SAMPLES_AT_ONCE && e->checked < e->reached; sample++) {
        const int within = e->m->watched_count && e->checked < e->next_look && e->next_look < e->reached;
        const double t = within ? e->next_look : e->reached;
        if (within) glance(e, t, AT_GUARDS);
        else interpolate(e, t);
        if (is_rough(e) && refine(e)) return FAILED;
        int crossed = has_crossed(e);
        /* An interpolated algebraic unknown is only nearly consistent, and the event must see what the search saw. */
        if (crossed && !is_rough(e) && e->m->algebraic) crossed = !refine(e) && has_crossed(e);
        if (crossed) return locate(e, e->checked, t);
        note_extents(e);
        const double wait = smaller(time_to_wait(e, t - e->checked), e->resolution);
        e->next_look = t + larger(wait, larger(FINEST * e->resolution, 2 * DBL_EPSILON * t));
        e->checked = t;
    }
    interpolate(e, e->checked);
    if (e->checked == e->reached) keep_or_borrow(e);
    else keep(e);
    return FINE;
}

/* The rows of e->sharp: the arguments of sharp functions at the ends of a step, and at times within it. */
enum { AT_BEGINNING, AT_END, AT_LEFT, AT_RIGHT, AT_MIDDLE };

static double *sharp_row(const Engine *e, int row) {
    return e->sharp + row * e->m->sharp.size;
}

/* The local time at which argument k is near zero, or infinity if it jumps. */
static double find_centre(Engine *e, int k, double left, double right) {
    const double narrowest = NARROWEST * (right - left);
    double *middle = sharp_row(e, AT_MIDDLE);
    for (;;) {
        const double t = left + (right - left) / 2;
        if (!(left < t && t < right) || right - left < narrowest || seek_for(e, t, AT_SHARP)) return INFINITY;
        shoal_evaluate(e, &e->m->sharp, middle);
        if (fabs(middle[k]) < FEATURE_EDGE / 4) return t;
        if ((middle[k] > 0) == (sharp_row(e, AT_LEFT)[k] > 0)) left = t;
        else right = t;
    }
}

/* Whether an argument changes its sign within a part of a step, unseen. `farthest` is its largest magnitude before.
 * A step that starts or ends in one feature sees that, but none that it must leave it for. */
static int has_passed(double farthest, double left, double right, double end) {
    return (smaller(farthest, larger(fabs(right), fabs(end))) > FEATURE_EDGE) & ((left > 0) != (right > 0));
}

/* The centre of the first narrow feature that the last step has passed without ending in it, or infinity. The error
 * test sees only the ends of steps. A feature may recur, as on a cam, so a long step is looked at in parts. */
static double skipped_feature(Engine *e) {
    const int count = e->m->sharp.size;
    const double parts = ceil((e->reached - e->begun) / e->resolution);
    double *before = sharp_row(e, AT_BEGINNING), *after = sharp_row(e, AT_END);
    double *at_left = sharp_row(e, AT_LEFT), *at_right = sharp_row(e, AT_RIGHT), left = e->begun, first = INFINITY;
    shoal_evaluate(e, &e->m->sharp, after);
    if (e->focus && e->centre == INFINITY && !(fabs(after[e->focus - 1]) < 2 * FEATURE_EDGE)) e->focus = 0;
    copy(at_left, before, count);
    for (double part = 1; part <= parts && first == INFINITY; part++) {
        const double right = part < parts ? e->begun + (e->reached - e->begun) * part / parts : e->reached;
        if (part < parts) {
            glance(e, right, AT_SHARP);
            shoal_evaluate(e, &e->m->sharp, at_right);
        } else {
            copy(at_right, after, count);
        }
        long long passed = 0;
        for (int k = 0; k < count; k++) before[k] = larger(fabs(before[k]), fabs(at_left[k]));
        for (int k = 0; k < count; k++) passed += has_passed(before[k], at_left[k], at_right[k], after[k]);
        for (int k = 0; passed && k < count; k++) {
            if (!has_passed(before[k], at_left[k], at_right[k], after[k])) continue;
            const double centre = find_centre(e, k, left, right);
            if (centre < first) e->focus = k + 1;
            first = smaller(first, centre);
        }
        copy(at_left, at_right, count);
        left = right;
    }
    copy(before, after, count);
    return first;
}
