/* ---- Keeping the past for delays ---- */

/* What the next piece starts at. A narrow feature counts as a break, so that no step that reads it can pass it. */
enum { SMOOTH_JOINT, EVENT_JOINT, FEATURE_JOINT };

/* cos(k pi / 6): the nodes of a piece, and the values of Chebyshev's polynomials at them. */
static const double cosines[] = {1,  0.86602540378443865,  0.5,  0, -0.5, -0.86602540378443865,
                                 -1, -0.86602540378443865, -0.5, 0, 0.5,  0.86602540378443865};

static double tolerance_of_series(const Engine *e, const double *series) {
    return e->settings.rtol * (fabs(series[0]) + fabs(series[1])) + e->settings.atol * e->largest_scale;
}

/* Turns e->samples, those of all sources at each node in turn, into series. Returns the largest error in tolerances. */
static double fit_series(const Engine *e, double *piece) {
    const int count = e->m->delay_count;
    double worst = 0;
    for (int delay = 0; delay < count; delay++) {
        double *series = mark_in(piece, delay) + 1;
        const double *samples = e->samples + delay;
        for (int k = 0; k <= PIECE_DEGREE; k++) {
            double sum = (samples[0] + (k % 2 ? -1 : 1) * samples[PIECE_DEGREE * count]) / 2;
            for (int node = 1; node < PIECE_DEGREE; node++) sum += samples[node * count] * cosines[k * node % 12];
            series[k] = sum / (k == 0 || k == PIECE_DEGREE ? PIECE_DEGREE : PIECE_DEGREE / 2);
        }
        /* Either of the last two terms may vanish by symmetry. */
        const double error = larger(fabs(series[PIECE_DEGREE]), fabs(series[PIECE_DEGREE - 1]) / PIECE_DEGREE);
        worst = larger(worst, error / tolerance_of_series(e, series));
    }
    return worst;
}

/* Samples the sources between two local times, and gives the piece its times. */
static int sample_piece(Engine *e, double *piece, double from, double to) {
    for (int node = 0; node <= PIECE_DEGREE; node++) {
        if (seek(e, node == 0 ? to : from + (to - from) * (1 + cosines[node]) / 2)) return FAILED;
        shoal_evaluate(e, &e->m->sources, e->samples + node * e->m->delay_count);
        if (node == 0) piece[1] = e->v[0];
    }
    piece[0] = end_of_past(e);
    return FINE;
}

/* Forgets what lies beyond the time t. */
static void cut_past(Engine *e, double t) {
    const int count = e->m->delay_count;
    while (e->end_piece > e->first_piece && piece_at(e, e->end_piece - 1)[0] >= t) e->end_piece--;
    for (int delay = 0; delay < count; delay++)
        if (e->cursors[delay] >= e->end_piece) e->cursors[delay] = e->first_piece;
    if (e->end_piece == e->first_piece || end_of_past(e) <= t) return;
    double *piece = piece_at(e, e->end_piece - 1);
    const double part = (t - piece[0]) / (piece[1] - piece[0]);
    for (int node = 0; node <= PIECE_DEGREE; node++)
        for (int delay = 0; delay < count; delay++)
            e->samples[node * count + delay] = sum_series(mark_in(piece, delay) + 1, part * (1 + cosines[node]) - 1);
    piece[1] = t;
    fit_series(e, piece);
}

/* A derivative of a piece's series at its end (1) or its start (-1), times `reach` to that order. */
static double edge_derivative(const double *piece, const double *series, int order, int edge, double reach) {
    const double stretch = 2 * reach / (piece[1] - piece[0]);
    double sum = 0;
    for (int k = 0; k <= PIECE_DEGREE; k++) {
        double term = (k + order) % 2 ? edge * series[k] : series[k];
        for (int j = 0; j < order; j++) term *= stretch * (k * k - j * j) / (2 * j + 1);
        sum += term;
    }
    return sum;
}

/* Whether Taylor's series from the two sides of a joint part within a short way of it. */
static int is_break(const Engine *e, double *left, double *right, int delay) {
    const double *before = mark_in(left, delay) + 1, *after = mark_in(right, delay) + 1;
    const double reach = smaller(left[1] - left[0], right[1] - right[0]) / 4;
    double apart = 0, factorial = 1;
    for (int order = 0; order <= BREAK_ORDER; factorial *= ++order)
        apart += fabs(edge_derivative(right, after, order, -1, reach) - edge_derivative(left, before, order, 1, reach)) / factorial;
    return !(apart <= BREAK * tolerance_of_series(e, after));
}

/* Marks the sources that jump or have a kink where a new piece starts. One that has been read already needs no event. */
static void mark_breaks(Engine *e, double *piece) {
    const Model *m = e->m;
    const int has_joint = e->joint != SMOOTH_JOINT && e->end_piece > e->first_piece;
    for (int delay = 0; delay < m->delay_count; delay++) {
        const int marked = has_joint && piece[0] + e->lags[delay] > e->origin + e->reached &&
                           (e->joint == FEATURE_JOINT || is_break(e, piece_at(e, e->end_piece - 1), piece, delay));
        double *ahead = e->v + m->delays[delay].ahead;
        *mark_in(piece, delay) = marked;
        if (!marked || is_finite(*ahead)) continue;
        *ahead = piece[0];
        if (m->relations[m->delays[delay].arrives].timing >= 0)
            e->next_time = smaller(e->next_time, piece[0] + e->lags[delay]);
    }
    e->joint = SMOOTH_JOINT;
}

/* Drops the pieces that no delay can reach from the last step. Returns the delay that reaches farthest. */
static int forget_old_pieces(Engine *e) {
    const double *longest = e->lags + e->m->delay_count;
    int farthest = 0;
    for (int k = 1; k < e->m->delay_count; k++)
        if (longest[k] > longest[farthest]) farthest = k;
    const double oldest = e->origin + e->begun - longest[farthest];
    while (e->first_piece + 2 < e->end_piece && piece_at(e, e->first_piece + 1)[1] < oldest) e->first_piece++;
    return farthest;
}

/* Keeps the sources up to a local time within the last step, in pieces as long as the tolerances allow. */
static int remember(Engine *e, double until) {
    double length = until - e->remembered;
    if (!e->m->delay_count) return FINE;
    for (int fit = 0; e->remembered < until; fit++) {
        const int farthest = forget_old_pieces(e);
        if (e->end_piece - e->first_piece == e->room && !(e->hooks.make_room && e->hooks.make_room(e, 0)))
            return fail(e, FAULT_FULL_PAST, farthest);
        double *piece = piece_at(e, e->end_piece);
        const double to = fit < MOST_FITS ? smaller(e->remembered + length, until) : until;
        if (sample_piece(e, piece, e->remembered, to)) return FAILED;
        const int can_split = fit < MOST_FITS && piece[1] - piece[0] > SHORTEST_STRETCH * instant_at(e, piece[1]);
        if (fit_series(e, piece) > 1 && can_split) {
            length = (to - e->remembered) / 2;
            continue;
        }
        /* Steps that time cannot tell apart leave nothing but a jump. */
        if (piece[1] > piece[0]) {
            mark_breaks(e, piece);
            e->end_piece++;
        }
        e->remembered = to;
        length *= 2;
    }
    return FINE;
}
