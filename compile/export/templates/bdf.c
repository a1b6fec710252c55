/* ---- The stiff solver: BDF of orders 1 to 5 on backward differences (Shampine and Reichelt, 1997) ----
 *
 * It solves E x' = f(t, x), where E picks the states. Constraints are held by multipliers (Gear, Gupta and Leimkuhler,
 * 1985), which are zero in the exact solution, and so are neither predicted nor tested.
 */

#define TESTED (STATES + ALGEBRAIC)

static const double harmonic[] = {0, 1, 3.0 / 2, 11.0 / 6, 25.0 / 12, 137.0 / 60};

/* The weights of the differences in the polynomial's value, `steps` steps after its last point. */
static void basis(int order, double steps, double *weights) {
    weights[0] = 1;
    for (int j = 1; j <= order; j++) weights[j] = weights[j - 1] * (steps + j - 1) / j;
}

static void interpolate(Core *c, const Solver *s, double t) {
    double weights[6];
    basis(s->order, (t - s->t) / s->h, weights);
    c->v[0] = t;
    for (int k = 0; k < UNKNOWNS; k++) {
        double change = 0;
        for (int j = s->order; j > 0; j--) change += weights[j] * s->differences[j][k];
        c->v[1 + k] = s->differences[0][k] + change;
    }
}

/* The differences of the same polynomial, at the spacing h. */
static void respace(Solver *s, double h) {
    const int order = s->order < 5 ? s->order : 5; /* It always is, but a compiler cannot know, and warns. */
    double table[6][6];
    for (int i = 0; i <= 5; i++) basis(5, -i * h / s->h, table[i]);
    for (int level = 1; level <= 5; level++)
        for (int i = 5; i >= level; i--)
            for (int j = 0; j <= 5; j++) table[i][j] = table[i - 1][j] - table[i][j];
    for (int i = 1; i <= order; i++)
        for (int k = 0; k < TESTED; k++) {
            double sum = 0;
            for (int j = i; j <= order; j++) sum += table[i][j] * s->differences[j][k];
            s->differences[i][k] = sum;
        }
    s->h = h;
    s->equal_steps = 0;
}

/* The largest entry in units of its tolerance, with the algebraic ones counted at `share`. Notes which it is. */
static double measure(Solver *s, const double *values, double share) {
    double largest = 0;
    for (int k = 0; k < TESTED; k++) {
        const double size = fabs(values[k]) * s->weights[k] * (k < STATES ? 1 : share);
        if (!(size <= largest)) {
            largest = isnan(size) ? INFINITY : size;
            s->hardest = k;
        }
    }
    return largest;
}

/* Algebraic unknowns are solved afresh wherever they are read, so the solver need only stay on their branch. */
static void weigh(Solver *s) {
    for (int k = 0; k < TESTED; k++) {
        const double size = fabs(s->differences[0][k]);
        s->weights[k] = 1 / (s->atol + (k < STATES ? s->rtol * size : fmax(s->rtol, 1e-5) * (size + 1e-3)));
    }
}

/* Newton's method on the step to `end`, from the prediction. Returns whether it converged. */
static int correct(Core *c, Solver *s, double end) {
    const double shift = harmonic[s->order] / s->h;
    double before = 0;
    c->v[0] = end;
    copy(c->v + 1, s->predicted, UNKNOWNS);
    if (s->jacobian_age >= 40) {
        differentiate(c, &jacobian, s->nonzeros);
        s->jacobian_age = 0;
        s->shift = 0;
    }
    if (fabs(shift - s->shift) > 1e-6 * shift) {
        for (int k = 0; k < UNKNOWNS; k++) s->work[k] = k < STATES ? -shift : 0;
        s->shift = factorise(&stepping, s->nonzeros, s->work, s->factor_reals, s->factor_integers) ? shift : 0;
        if (s->shift == 0) return 0;
    }
    for (int k = 0; k < UNKNOWNS; k++) s->correction[k] = 0;
    for (int iteration = 0; iteration < 5; iteration++) {
        evaluate(c, &equations, s->work);
        s->undefined = first_bad(s->work, UNKNOWNS);
        if (s->undefined >= 0) return 0;
        for (int k = 0; k < UNKNOWNS; k++)
            s->work[k] = (k < STATES ? s->slope[k] + shift * s->correction[k] : 0) - s->work[k];
        if (!solve_linear(s)) return 0;
        for (int k = 0; k < UNKNOWNS; k++) {
            s->correction[k] += s->work[k];
            c->v[1 + k] = s->predicted[k] + s->correction[k];
        }
        const double size = measure(s, s->work, 1), rate = iteration ? size / before : 1;
        if (size < 1e-3 || (rate < 1 && size * rate < 0.05 * (1 - rate))) return 1;
        if (iteration && !(rate < 0.9)) return size < 0.05; /* rounding errors, if it is that small */
        before = size;
    }
    return 0;
}

static void predict(Solver *s) {
    for (int k = 0; k < UNKNOWNS; k++) {
        double change = 0, slope = 0;
        for (int j = s->order; j > 0; j--) {
            change += s->differences[j][k];
            slope += harmonic[j] * s->differences[j][k];
        }
        s->predicted[k] = s->differences[0][k] + change;
        s->slope[k] = slope / s->h;
    }
}

/* By how much the step can grow at an order, given the size of the next higher difference. */
static double growth(double difference, int order) {
    return 1 / (pow(5 * difference / (order + 1), 1.0 / (order + 1)) + 1e-6);
}

/* Takes the step into the differences, and chooses the next order and size. They apply only from the next step on,
 * as this one's polynomial is still to be read. */
static void accept(Solver *s, double end, double size, double share) {
    const int order = s->order;
    for (int k = 0; k < TESTED; k++) {
        s->differences[order + 2][k] = s->correction[k] - s->differences[order + 1][k];
        s->differences[order + 1][k] = s->correction[k];
        for (int j = order; j >= 0; j--) s->differences[j][k] += s->differences[j + 1][k];
    }
    s->t = end;
    s->jacobian_age++;
    s->next_h = s->h;
    if (++s->equal_steps <= order) return;
    double best = growth(size, order);
    for (int other = order - 1; other <= order + 1; other += 2) {
        if (other < 1 || other > 5) continue;
        const double gain = growth(measure(s, s->differences[other + 1], share), other) / (other > order ? 1.1 : 1);
        if (gain > best) {
            best = gain;
            s->next_order = other;
        }
    }
    if (best > 1.3 || best < 0.9 || s->next_order != order) s->next_h = s->h * fmin(best, 10);
}

static int give_up(Core *c, const Solver *s) {
    for (int k = 0; k < STATES; k++)
        if (fabs(s->differences[0][k]) > 1e150)
            return fail(c, "", names[1 + k], " grows without bound. Check the signs and gains that feed it.");
    if (s->undefined >= 0) return not_finite(c, "The equation for ", names[1 + s->undefined]);
    return fail(c, "The step size has shrunk to nothing. The hardest variable to follow is ", names[1 + s->hardest],
                ": look for a singularity there, or a solution that escapes in finite time.");
}

/* One step, which ends at the horizon or before it. */
static int step_once(Core *c, Solver *s) {
    const double left = s->horizon - s->t;
    double h = fmin(s->next_h, s->longest);
    if (s->next_order != s->order) s->equal_steps = 0;
    s->order = s->next_order;
    weigh(s);
    for (int failures = 0; failures < 200; failures++) {
        const int last = h >= left * (1 - 1e-9);
        h = last ? left : fmin(h, left / 2);
        if (!last && h < 4 * spacing(s->t)) break;
        /* A step that time can represent, or the states would drift against it. */
        const double end = last ? s->horizon : s->t + h, share = h > 1e-7 * s->span ? 0.01 : 0;
        if (fabs(end - s->t - h) > 1e-6 * h) h = end - s->t;
        if (h != s->h) respace(s, h);
        predict(s);
        if (!correct(c, s, end)) {
            if (s->jacobian_age == 0) h /= 4;
            s->jacobian_age = INT_MAX;
            continue;
        }
        const double size = measure(s, s->correction, share);
        if (size <= s->order + 1) {
            accept(s, end, size, share);
            return FINE;
        }
        h *= fmin(fmax(growth(size, s->order), s->order == 1 ? 0.01 : 0.2), 0.8);
        /* After a kink the higher differences mean nothing. */
        if (failures >= 2 && s->order > 1) s->next_order = --s->order;
    }
    return give_up(c, s);
}

/* Starts afresh from the vector, with a first step that is short against `scale`. */
static int restart(Core *c, Solver *s, double scale) {
    evaluate(c, &equations, s->work);
    s->undefined = first_bad(s->work, UNKNOWNS);
    if (s->undefined >= 0) return not_finite(c, "The equation for ", names[1 + s->undefined]);
    memset(s->differences, 0, sizeof s->differences);
    copy(s->differences[0], c->v + 1, TESTED);
    weigh(s);
    s->t = c->v[0];
    s->h = s->next_h = fmax(fmin(1e-3 * scale, 1e3 / (measure(s, s->work, 0) + DBL_MIN * 1e4)), 16 * spacing(s->t));
    for (int k = 0; k < STATES; k++) s->differences[1][k] = s->h * s->work[k];
    s->order = s->next_order = 1;
    s->equal_steps = 0;
    s->jacobian_age = INT_MAX;
    return FINE;
}
