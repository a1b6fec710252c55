/* ---- Newton's method, least squares and a homotopy, on some places of the vector ---- */

static double solve_rtol(const Engine *e) {
    return smaller(e->settings.rtol, SOLVE_RTOL);
}

static double solve_atol(const Engine *e) {
    return smaller(e->settings.atol, SOLVE_ATOL);
}

static double nominal_of(const Engine *e, int place) {
    return e->nominal[place] > 0 ? e->nominal[place] : 1;
}

/* The tolerance of a place whose scale counts as at least `least` of its nominal value. Time has only its rounding. */
static double tolerance(const Engine *e, int place, double least) {
    if (place == 0) return instant_at(e, e->v[0]);
    return solve_rtol(e) * fabs(e->v[place]) + solve_atol(e) * larger(e->scale[place], least * nominal_of(e, place));
}

/* Infinite if any entry is NaN. */
static double largest_of(const double *values, int count) {
    double strands[STRANDS] = {0};
    int k = 0;
    if (first_bad(values, count) >= 0) return INFINITY;
    for (; k + STRANDS <= count; k += STRANDS)
        for (int j = 0; j < STRANDS; j++) strands[j] = larger(strands[j], fabs(values[k + j]));
    for (; k < count; k++) strands[0] = larger(strands[0], fabs(values[k]));
    return greatest(strands, STRANDS, 0);
}

/* Marks the rows that no change within `slack` tolerances would satisfy, and returns the first, or -1. Where the sizes
 * of the terms are known, they stand for the places that are held. */
static int first_unmet(Engine *e, const Residuals *r, double slack, double least) {
    int first = -1;
    shoal_evaluate(e, &r->values, e->residuals);
    shoal_evaluate(e, &r->sizes, e->row_sizes);
    differentiate(e, &r->jacobian, e->nonzeros);
    for (int row = r->values.size - 1; row >= 0; row--) {
        double within = r->sizes.size && is_finite(e->row_sizes[row]) ? solve_rtol(e) * e->row_sizes[row] : 0;
        for (int k = r->pattern.starts[row]; k < r->pattern.starts[row + 1]; k++) {
            const int place = r->pattern.entries[k];
            if (!r->sizes.size || e->ease[place] > 0) within += fabs(e->nonzeros[k]) * tolerance(e, place, least);
        }
        if (within == 0) within = solve_atol(e) * least;
        e->unmet[row] = !e->ignored[row] && !(fabs(e->residuals[row]) <= slack * within);
        if (e->unmet[row]) first = row;
    }
    return first;
}

static Factors fresh_factors(const Engine *e) {
    const Factors factors = {e->factor_reals, e->factor_integers, 0};
    return factors;
}

static void chosen_residuals(Engine *e, const Residuals *r, double *out) {
    shoal_evaluate(e, &r->values, e->residuals);
    for (int k = 0; k < r->square.size; k++) out[k] = e->residuals[r->chosen_rows[k]] - e->offsets[k];
}

static void gather(const Engine *e, const int *places, int count, double *out) {
    for (int k = 0; k < count; k++) out[k] = e->v[places[k]];
}

static void scatter(Engine *e, const int *places, int count, const double *values) {
    for (int k = 0; k < count; k++) e->v[places[k]] = values[k];
}

/* The length of e->step, in tolerances. */
static double length_of(const Engine *e, const Residuals *r, double least) {
    double length = 0;
    for (int k = 0; k < r->square.size; k++) {
        const int place = r->chosen_places[k];
        if (fabs(e->step[k]) > ROUNDING * fabs(e->v[place]))
            length = larger(length, fabs(e->step[k]) / tolerance(e, place, least));
    }
    return length;
}

/* Damped so that each step shortens the next (Deuflhard's natural monotonicity), which needs no scaling of rows.
 * With `keep_digits`, values that are already right stay as they are: within an event, a change in the last digits
 * could take back a crossing that was found to the last digit. Returns whether it converged. */
static int newton(Engine *e, const Residuals *r, int keep_digits) {
    const int n = r->square.size, *places = r->chosen_places;
    double plain_length = INFINITY;
    chosen_residuals(e, r, e->step);
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        Factors factors = fresh_factors(e);
        if (largest_of(e->step, n) == 0) return 1;
        differentiate(e, &r->jacobian, e->nonzeros);
        if (!factorise(&r->square, e->nonzeros, NULL, &factors)) return 0;
        substitute(&r->square, &factors, e->step);
        const double size = largest_of(e->step, n);
        if (!is_finite(size)) return 0;
        const int converged = length_of(e, r, 0) <= CONVERGED;
        if (converged && keep_digits && iteration == 0) return 1;
        plain_length = length_of(e, r, 1);
        gather(e, places, n, e->base);
        for (double damping = 1;; damping /= 2) {
            for (int k = 0; k < n; k++) e->v[places[k]] = e->base[k] - damping * e->step[k];
            if (converged) return 1;
            chosen_residuals(e, r, e->trial);
            copy(e->diagonal, e->trial, n);
            substitute(&r->square, &factors, e->diagonal);
            const double next_size = largest_of(e->diagonal, n);
            if (next_size <= (1 - damping / 4) * size) break;
            const int is_noise = damping <= 0.25 && plain_length <= NOISE_FLOOR && is_finite(next_size);
            if (is_noise || damping <= LEAST_DAMPING) {
                scatter(e, places, n, e->base);
                return is_noise;
            }
        }
        copy(e->step, e->trial, n);
    }
    return plain_length <= CONVERGED;
}

static double scaled_norm(const Engine *e, int rows) {
    double sum = 0;
    for (int row = 0; row < rows; row++) {
        const double scaled = e->ignored[row] ? 0 : e->row_scales[row] * e->residuals[row];
        sum += scaled * scaled;
    }
    return sqrt(sum);
}

/* Scales each column of the Jacobian by its ease, then each row to length 1. */
static void equilibrate(Engine *e, const Residuals *r) {
    for (int row = 0; row < r->values.size; row++) {
        const int first = r->pattern.starts[row], end = r->pattern.starts[row + 1];
        double sum = 0;
        for (int k = first; k < end; k++) {
            e->nonzeros[k] *= e->ignored[row] ? 0 : e->ease[r->pattern.entries[k]];
            sum += e->nonzeros[k] * e->nonzeros[k];
        }
        e->row_scales[row] = sum > 0 ? 1 / sqrt(sum) : 1;
        for (int k = first; k < end; k++) e->nonzeros[k] *= e->row_scales[row];
    }
}

/* One step of least squares from e->base, on the matrix [ridge J'; J -1]. Returns whether there is one. */
static int try_ridge(Engine *e, const Residuals *r, double ridge) {
    const int rows = r->values.size, n = r->augmented.size - rows;
    Factors factors = fresh_factors(e);
    fill(e->diagonal, ridge, n);
    fill(e->diagonal + n, -1, rows);
    fill(e->step, 0, n);
    copy(e->step + n, e->trial, rows);
    if (!factorise(&r->augmented, e->nonzeros, e->diagonal, &factors)) return 0;
    substitute(&r->augmented, &factors, e->step);
    for (int k = 0; k < n; k++)
        if (e->ease[r->movable[k]] > 0) e->v[r->movable[k]] = e->base[k] - e->ease[r->movable[k]] * e->step[k];
    shoal_evaluate(e, &r->values, e->residuals);
    return 1;
}

/* Levenberg and Marquardt's method on all rows. A place moves in proportion to its e->ease. Returns whether all rows
 * are met. */
static int least_squares(Engine *e, const Residuals *r) {
    const int rows = r->values.size, n = r->augmented.size - rows;
    double ridge = FIRST_RIDGE;
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        if (first_unmet(e, r, CONVERGED, 0) < 0) return 1;
        equilibrate(e, r);
        const double enough = (1 - LEAST_PROGRESS) * scaled_norm(e, rows);
        if (!is_finite(enough)) break;
        gather(e, r->movable, n, e->base);
        for (int row = 0; row < rows; row++)
            e->trial[row] = e->ignored[row] ? 0 : e->row_scales[row] * e->residuals[row];
        while (ridge <= MOST_RIDGE && !(try_ridge(e, r, ridge) && scaled_norm(e, rows) < enough)) ridge *= 10;
        if (ridge > MOST_RIDGE) {
            scatter(e, r->movable, n, e->base);
            break;
        }
        /* A step that is too cautious would look like a minimum. */
        ridge = larger(smaller(ridge / 10, 1), LEAST_RIDGE);
    }
    return first_unmet(e, r, 1, ROUNDED_SCALE) < 0;
}

/* Takes the residuals from what they are to zero in stages, each solved from the last. Returns whether it got there. */
static int homotopy(Engine *e, const Residuals *r) {
    const int n = r->square.size;
    double left = 1, stride = 0.25;
    gather(e, r->chosen_places, n, e->stage);
    for (int stage = 0; stage < MOST_STAGES && left > 0; stage++) {
        const double aim = larger(left - stride, 0);
        fill(e->offsets, 0, n);
        chosen_residuals(e, r, e->trial);
        for (int k = 0; k < n; k++) e->offsets[k] = e->trial[k] * (aim / left);
        if (newton(e, r, 0)) {
            gather(e, r->chosen_places, n, e->stage);
            left = aim;
            stride *= 2;
        } else {
            scatter(e, r->chosen_places, n, e->stage);
            stride /= 4;
            if (stride < NEAR_SHIFT) break;
        }
    }
    fill(e->offsets, 0, n);
    return left == 0 && first_unmet(e, r, 1, ROUNDED_SCALE) < 0;
}

/* Goes back to e->outset, with the places that are zero and may move shifted by this part of their ease. */
static void set_out(Engine *e, const Residuals *r, double shift) {
    for (int k = 0; k < r->augmented.size - r->values.size; k++)
        e->v[r->movable[k]] = e->outset[k] == 0 ? shift * e->ease[r->movable[k]] : e->outset[k];
}

/* When Newton's method fails: least squares from the same start, then from beside it, as zero is often singular. */
static int search_solution(Engine *e, const Residuals *r) {
    const double shifts[] = {0, NEAR_SHIFT, 1};
    for (int attempt = 0; attempt < 3; attempt++) {
        set_out(e, r, shifts[attempt]);
        if (least_squares(e, r)) return 1;
    }
    set_out(e, r, NEAR_SHIFT);
    return homotopy(e, r);
}
