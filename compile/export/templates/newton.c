/* ---- Values that satisfy the algebraic equations: at the start, within a step, and after an event ---- */

static double tolerance(const Core *c, int place) {
    return c->atol + c->rtol * fabs(c->v[place]);
}

/* Infinite if any entry is NaN. */
static double largest_of(const double *values, int count) {
    double largest = 0;
    for (int k = 0; k < count; k++)
        if (!(fabs(values[k]) <= largest)) largest = isnan(values[k]) ? INFINITY : fabs(values[k]);
    return largest;
}

/* The first row that no change of the unknowns within `slack` tolerances would satisfy, or -1. */
static int first_unmet(Core *c, const Residuals *r, double slack) {
    evaluate(c, &r->values, c->residuals);
    differentiate(c, &r->jacobian, c->nonzeros);
    for (int row = 0; row < r->values.size; row++) {
        double within = 0;
        for (int k = r->starts[row]; k < r->starts[row + 1]; k++)
            within += fabs(c->nonzeros[k]) * tolerance(c, r->columns[k]);
        if (!(fabs(c->residuals[row]) <= slack * (within > 0 ? within : c->atol))) return row;
    }
    return -1;
}

static void chosen_residuals(Core *c, const Residuals *r, double *out) {
    evaluate(c, &r->values, c->residuals);
    for (int k = 0; k < r->square.size; k++) out[k] = c->residuals[r->chosen_rows[k]];
}

/* Damped so that each step shortens the next (Deuflhard's natural monotonicity). Returns whether it converged. */
static int newton(Core *c, const Residuals *r) {
    const int n = r->square.size, *columns = r->chosen_columns;
    for (int iteration = 0; iteration < 200; iteration++) {
        chosen_residuals(c, r, c->step);
        if (largest_of(c->step, n) == 0) return 1;
        differentiate(c, &r->jacobian, c->nonzeros);
        if (!factorise(&r->square, c->nonzeros, NULL, c->factor_reals, c->factor_integers)) return 0;
        substitute(&r->square, c->factor_reals, c->factor_integers, c->step);
        const double size = largest_of(c->step, n);
        if (size > DBL_MAX) return 0;
        double length = 0, damping = 1;
        int rounding = 1;
        for (int k = 0; k < n; k++) {
            c->base[k] = c->v[columns[k]];
            length = fmax(length, fabs(c->step[k]) / tolerance(c, columns[k]));
            rounding &= fabs(c->step[k]) <= 2e-15 * fabs(c->base[k]);
        }
        /* Within an event, a change in the last digits could take back a crossing that was found to the last digit. */
        if (c->keep_digits && !iteration && (length <= 1e-3 || rounding)) return 1;
        for (; damping > 1e-15; damping /= 2) {
            for (int k = 0; k < n; k++) c->v[columns[k]] = c->base[k] - damping * c->step[k];
            if (length <= 1e-3 || rounding) return 1;
            chosen_residuals(c, r, c->trial);
            substitute(&r->square, c->factor_reals, c->factor_integers, c->trial);
            if (largest_of(c->trial, n) <= (1 - damping / 4) * size) break;
        }
        if (damping <= 1e-15) { /* rounding errors, if the step was within tolerance */
            for (int k = 0; k < n; k++) c->v[columns[k]] = c->base[k];
            return length <= 1;
        }
    }
    return 0;
}

static double scaled_norm(const Core *c, int rows) {
    double sum = 0;
    for (int row = 0; row < rows; row++)
        sum += (c->scales[row] * c->residuals[row]) * (c->scales[row] * c->residuals[row]);
    return sqrt(sum);
}

/* Scales each row of the Jacobian to length 1, and each column by its ease. Returns the largest square of an entry. */
static double equilibrate(Core *c, const Residuals *r) {
    double largest = 0;
    for (int row = 0; row < r->values.size; row++) {
        double sum = 0;
        for (int k = r->starts[row]; k < r->starts[row + 1]; k++)
            if (c->ease[r->columns[k]] > 0) sum += c->nonzeros[k] * c->nonzeros[k];
        c->scales[row] = sum > 0 ? 1 / sqrt(sum) : 1;
        for (int k = r->starts[row]; k < r->starts[row + 1]; k++) {
            c->nonzeros[k] *= c->scales[row] * c->ease[r->columns[k]];
            largest = fmax(largest, c->nonzeros[k] * c->nonzeros[k]);
        }
    }
    return largest > 0 ? largest : 1;
}

/* Levenberg and Marquardt's method, on the matrix [damping J'; J -1]. A place moves in proportion to its c->ease.
 * Returns whether all rows are met. */
static int least_squares(Core *c, const Residuals *r) {
    const int rows = r->values.size, n = r->augmented.size - rows;
    double damping = 1e-6;
    for (int iteration = 0; iteration < 300 && first_unmet(c, r, 1e-3) >= 0; iteration++) {
        const double unit = equilibrate(c, r), before = scaled_norm(c, rows);
        if (!(before <= DBL_MAX)) return 0;
        for (int k = 0; k < n; k++) c->base[k] = c->v[r->movable[k]];
        for (int row = 0; row < rows; row++) c->trial[row] = c->scales[row] * c->residuals[row];
        for (; damping <= 1e12; damping *= 10) {
            for (int k = 0; k < n + rows; k++) {
                c->diagonal[k] = k < n ? damping * unit : -1;
                c->step[k] = k < n ? 0 : c->trial[k - n];
            }
            if (!factorise(&r->augmented, c->nonzeros, c->diagonal, c->factor_reals, c->factor_integers)) continue;
            substitute(&r->augmented, c->factor_reals, c->factor_integers, c->step);
            for (int k = 0; k < n; k++) c->v[r->movable[k]] = c->base[k] - c->ease[r->movable[k]] * c->step[k];
            evaluate(c, &r->values, c->residuals);
            if (scaled_norm(c, rows) < (1 - 1e-9) * before) break;
        }
        if (damping > 1e12) {
            for (int k = 0; k < n; k++) c->v[r->movable[k]] = c->base[k];
            break;
        }
        damping = fmax(damping / 10, 1e-14);
    }
    return first_unmet(c, r, 1) < 0;
}

/* Newton's method, then least squares from the same start and from beside it, as zero is often singular. */
static int satisfy(Core *c, const Residuals *r) {
    const int n = r->augmented.size - r->values.size;
    const double shifts[] = {0, 1e-3, 1};
    for (int k = 0; k < n; k++) c->origin[k] = c->v[r->movable[k]];
    /* Starts that were given to eight digits or so are consistent. */
    if (newton(c, r) && (r->square.size == r->values.size || first_unmet(c, r, 100) < 0)) return FINE;
    for (int place = 0; place < CHANGING; place++) c->ease[place] = 0;
    for (int k = 0; k < n; k++) c->ease[r->movable[k]] = 1;
    for (int attempt = 0; attempt < 3; attempt++) {
        for (int k = 0; k < n; k++) c->v[r->movable[k]] = c->origin[k] == 0 ? shifts[attempt] : c->origin[k];
        if (least_squares(c, r)) return FINE;
    }
    const int row = first_unmet(c, r, 1);
    for (int k = 0; k < n; k++) c->v[r->movable[k]] = c->origin[k];
    return fail(c, "No values were found that satisfy ", r->origins[row < 0 ? 0 : row],
                ". Check that a solution exists, and give its variables a guess= close to it.");
}

/* The algebraic unknowns, for the states as they are. */
static int solve(Core *c) {
    c->keep_digits = 0;
    return ALGEBRAIC ? satisfy(c, &algebraic) : FINE;
}

/* Moves the states the least way onto the constraints. Those that an event has just set stay, if `after_event`. */
static int project(Core *c, int after_event) {
    if (!INVARIANTS) return FINE;
    for (int k = 0; k < INVARIANTS; k++) c->v[1 + STATES + ALGEBRAIC + k] = 0;
    /* A new velocity changes no position, if that can be helped. */
    int still = after_event;
    for (int k = 0; k < STATES; k++) still &= !(c->assigned[1 + k] && positions[k]);
    copy(c->origin, c->v + 1, STATES);
    for (; still >= 0; still--) {
        copy(c->v + 1, c->origin, STATES);
        for (int k = 0; k < STATES; k++)
            c->ease[1 + k] = !(after_event && c->assigned[1 + k]) && !(still && positions[k]);
        if (least_squares(c, &invariants)) return FINE;
    }
    const int row = first_unmet(c, &invariants, 1);
    return fail(c,
                after_event ? "The values that an event sets break the constraint " : "The states cannot be held on ",
                invariants.origins[row < 0 ? 0 : row], after_event ? ". Set values that keep it." : ".");
}
