/* ---- Reading the past ----
 *
 * The past of all delays' sources is kept as pieces in time, each with a Chebyshev series for every source.
 */

#define PIECE_ENTRIES (PIECE_DEGREE + 2)

static double *piece_at(const Engine *e, long long number) {
    return e->past + (number % e->room) * (2 + PIECE_ENTRIES * e->m->delay_count);
}

/* A delay's mark for a break at the start of a piece. Its series follows. */
static double *mark_in(double *piece, int delay) {
    return piece + 2 + PIECE_ENTRIES * delay;
}

/* Clenshaw's recurrence, for x from -1 to 1. */
static double sum_series(const double *series, double x) {
    double next = 0, after = 0;
    for (int k = PIECE_DEGREE; k > 0; k--) {
        const double term = series[k] + 2 * x * next - after;
        after = next;
        next = term;
    }
    return series[0] + x * next - after;
}

/* A source at an earlier time. Between events that stays between two breaks, so that it is smooth. */
static double look_up(Engine *e, int delay, double t) {
    const double behind = e->v[e->m->delays[delay].behind], ahead = e->v[e->m->delays[delay].ahead];
    long long number = e->cursors[delay] < e->first_piece ? e->first_piece : e->cursors[delay];
    double *piece = piece_at(e, number);
    t = smaller(larger(t, behind), ahead);
    while (number + 1 < e->end_piece && (t > piece[1] || piece[1] <= behind)) piece = piece_at(e, ++number);
    while (number > e->first_piece && (t < piece[0] || piece[0] >= ahead)) piece = piece_at(e, --number);
    e->cursors[delay] = number;
    const double x = 2 * (t - piece[0]) / (piece[1] - piece[0]) - 1;
    return sum_series(mark_in(piece, delay) + 1, smaller(larger(x, -1), 1));
}

/* The time up to which the past is kept. */
static double end_of_past(const Engine *e) {
    return e->end_piece > e->first_piece ? piece_at(e, e->end_piece - 1)[1] : e->v[0];
}

/* Writes the outputs that lie beyond the kept past, on a line from its end to the present. Returns whether any has
 * changed, as another such delay may read it. */
static int bridge_to_present(Engine *e) {
    const Model *m = e->m;
    const double now = e->v[0], end = end_of_past(e);
    double *outputs = e->v + 1 + m->size, *present = e->samples + (PIECE_DEGREE + 1) * m->delay_count;
    int changed = 0;
    shoal_evaluate(e, &m->sources, present);
    for (int k = 0; k < m->delay_count; k++) {
        double value = present[k];
        if (e->end_piece == e->first_piece) {
            if (!is_finite(value)) value = 0;
        } else if (e->lags[k] > 0) {
            if (now - e->lags[k] <= end + instant_at(e, now)) continue;
            value += (look_up(e, k, end) - value) * e->lags[k] / (now - end);
        }
        changed |= differ(value, outputs[k]);
        outputs[k] = value;
    }
    return changed;
}

/* Gives each delay's output its value, for the rest of the vector as it is. */
static void recall(Engine *e) {
    const Model *m = e->m;
    if (!m->delay_count) return;
    const double now = e->v[0], end = end_of_past(e) + instant_at(e, now);
    int recent = 0;
    shoal_evaluate(e, &m->lags, e->lags);
    for (int k = 0; k < m->delay_count; k++) {
        if (e->end_piece > e->first_piece && e->lags[k] > 0 && now - e->lags[k] <= end)
            e->v[1 + m->size + k] = look_up(e, k, now - e->lags[k]);
        else
            recent++;
    }
    while (recent-- && bridge_to_present(e)) {}
}

/* The time of a delay's nearest break beyond t, later (1) or earlier (-1), or infinity of that sign. */
static double nearest_break(const Engine *e, int delay, double t, int direction) {
    long long number = e->cursors[delay] < e->first_piece ? e->first_piece : e->cursors[delay];
    const long long outermost = direction > 0 ? e->first_piece : e->end_piece - 1;
    while (number != outermost && direction * (piece_at(e, number)[0] - t) > 0) number -= direction;
    for (; number >= e->first_piece && number < e->end_piece; number += direction) {
        double *piece = piece_at(e, number);
        if (*mark_in(piece, delay) && direction * (piece[0] - t) > 0) return piece[0];
    }
    return direction * (double)INFINITY;
}

/* Moves each delay that has got to a break into the stretch beyond it. Returns the last that has moved, or -1. */
static int pass_breaks(Engine *e) {
    const Model *m = e->m;
    int moved = -1;
    for (int k = 0; k < m->delay_count; k++) {
        const Delay *delay = m->delays + k;
        double *behind = e->v + delay->behind, *ahead = e->v + delay->ahead;
        if (e->v[m->relations[delay->arrives].side] != 0 && is_finite(*ahead)) {
            *behind = *ahead;
            *ahead = nearest_break(e, k, *behind, 1);
            moved = k;
        } else if (delay->returns >= 0 && e->v[m->relations[delay->returns].side] != 0 && is_finite(*behind)) {
            *ahead = *behind;
            *behind = nearest_break(e, k, *ahead, -1);
            moved = k;
        }
    }
    return moved;
}

/* The longest step that reads only the past, or so little beyond it that a line will do. */
static double shortest_lag(Engine *e) {
    const Model *m = e->m;
    const double least = SHORTEST_DELAY * e->span;
    double shortest = INFINITY;
    shoal_evaluate(e, &m->lags, e->lags);
    for (int k = 0; k < m->delay_count; k++) {
        const double lag = e->lags[k];
        /* The error of a line that bridges a short delay grows with the delay times the step. */
        if (m->lags_vary) shortest = smaller(shortest, larger(VARYING_DELAY * lag, least));
        else if (lag > 0) shortest = smaller(shortest, larger(lag, least * least / lag));
    }
    return shortest;
}

ENGINE int shoal_resolve(Engine *e) {
    recall(e);
    return solve(e, 0);
}
