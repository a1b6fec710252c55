/* ---- The linear equations of a step ----
 *
 * The whole matrix of a large network would fill in, so only its subsystems are factorised. That preconditions GMRES,
 * which has room for KRYLOV vectors. With KRYLOV = 0 the factors are those of the whole matrix.
 */

static double weighted_dot(const Solver *s, const double *a, const double *b) {
    double sum = 0;
    for (int k = 0; k < STATES; k++) sum += (a[k] * s->weights[k]) * (b[k] * s->weights[k]);
    return sum;
}

/* Replaces s->work by the solution. Returns whether that was found. */
static int solve_linear(Solver *s) {
    double triangle[KRYLOV + 1][KRYLOV + 1], cosine[KRYLOV + 1], sine[KRYLOV + 1], right[KRYLOV + 1];
    int used = 0;
    substitute(&stepping, s->factor_reals, s->factor_integers, s->work);
    if (!KRYLOV) return 1;
    double length = right[0] = sqrt(weighted_dot(s, s->work, s->work));
    const double enough = 1e-3 * length;
    for (; fabs(right[used]) > enough; used++) {
        if (used == KRYLOV) return 0;
        double *direction = s->directions + used * STATES, *column = triangle[used];
        for (int k = 0; k < STATES; k++) direction[k] = s->work[k] / length;
        for (int row = 0; row < STATES; row++) {
            double sum = -s->shift * direction[row];
            for (int k = jacobian_rows[row]; k < jacobian_rows[row + 1]; k++)
                sum += s->nonzeros[k] * direction[jacobian_places[k]];
            s->work[row] = sum;
        }
        substitute(&stepping, s->factor_reals, s->factor_integers, s->work);
        for (int j = 0; j <= used; j++) {
            const double *earlier = s->directions + j * STATES, overlap = column[j] = weighted_dot(s, s->work, earlier);
            for (int k = 0; k < STATES; k++) s->work[k] -= overlap * earlier[k];
        }
        length = sqrt(weighted_dot(s, s->work, s->work));
        for (int j = 0; j < used; j++) {
            const double upper = column[j];
            column[j] = cosine[j] * upper + sine[j] * column[j + 1];
            column[j + 1] = cosine[j] * column[j + 1] - sine[j] * upper;
        }
        const double pivot = hypot(column[used], length);
        cosine[used] = column[used] / pivot;
        sine[used] = length / pivot;
        column[used] = pivot;
        right[used + 1] = -sine[used] * right[used];
        right[used] *= cosine[used];
    }
    if (isnan(right[used]) || enough > DBL_MAX) return 0;
    for (int k = 0; k < STATES; k++) s->work[k] = 0;
    while (used--) {
        const double share = right[used] / triangle[used][used];
        for (int j = 0; j < used; j++) right[j] -= share * triangle[used][j];
        for (int k = 0; k < STATES; k++) s->work[k] += share * s->directions[used * STATES + k];
    }
    return 1;
}
