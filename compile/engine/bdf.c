/* ---- The engine's own stiff stepper: BDF of orders 1 to 5 on backward differences (Shampine and Reichelt, 1997) ----
 *
 * It solves E x' = f(t, x), where E picks the states. Constraints are held by multipliers (Gear, Gupta and Leimkuhler,
 * 1985), which are zero in the exact solution, and so are neither predicted nor tested.
 */

#define HIGHEST_ORDER 5
#define OLDEST_JACOBIAN 40
#define MOST_DIRECTIONS 30

/* The rows of e->stages. The differences come first. */
enum { PREDICTED = HIGHEST_ORDER + 3, SLOPE, CORRECTION, WEIGHTS, CHANGE };

static const double harmonic[] = {0, 1, 3.0 / 2, 11.0 / 6, 25.0 / 12, 137.0 / 60};

static double *stage(const Engine *e, int row) {
    return e->stages + (size_t)row * (size_t)e->m->size;
}

static void add_multiple(double *to, double factor, const double *from, int count) {
    for (int k = 0; k < count; k++) to[k] += factor * from[k];
}

static double weighted_dot(const Engine *e, const double *a, const double *b) {
    const double *weights = stage(e, WEIGHTS);
    double sum = 0;
    for (int k = 0, n = e->m->states; k < n; k++) sum += (a[k] * weights[k]) * (b[k] * weights[k]);
    return sum;
}

/* Replaces b by the solution of a step's linear equations, and returns whether that was found. The whole matrix of a
 * large network would fill in, so only its subsystems are factorised, which then precondition GMRES. */
static int solve_linear(Engine *e, double *b) {
    const int n = e->m->states;
    double triangle[MOST_DIRECTIONS][MOST_DIRECTIONS], cosine[MOST_DIRECTIONS], sine[MOST_DIRECTIONS];
    double right[MOST_DIRECTIONS + 1];
    int used = 0;
    divide(e, b);
    if (!e->stepping->approximate) return 1;
    double length = right[0] = sqrt(weighted_dot(e, b, b));
    const double enough = 1e-3 * length;
    for (; fabs(right[used]) > enough; used++) {
        if (used == MOST_DIRECTIONS || used == e->m->krylov) return 0;
        double *direction = e->directions + (size_t)used * (size_t)n, *column = triangle[used];
        for (int k = 0; k < n; k++) direction[k] = b[k] / length;
        multiply(e, direction, b);
        for (int k = 0; k < n; k++) b[k] -= e->shift * direction[k];
        divide(e, b);
        for (int j = 0; j <= used; j++) {
            const double *earlier = e->directions + (size_t)j * (size_t)n;
            column[j] = weighted_dot(e, b, earlier);
            for (int k = 0; k < n; k++) b[k] -= column[j] * earlier[k];
        }
        length = sqrt(weighted_dot(e, b, b));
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
    if (isnan(right[used]) || !is_finite(enough)) return 0;
    fill(b, 0, n);
    while (used--) {
        const double share = right[used] / triangle[used][used];
        const double *direction = e->directions + (size_t)used * (size_t)n;
        for (int j = 0; j < used; j++) right[j] -= share * triangle[used][j];
        for (int k = 0; k < n; k++) b[k] += share * direction[k];
    }
    return 1;
}

/* The weights of the differences in the polynomial's value, `steps` steps after its last point. */
static void basis(double steps, double *weights) {
    weights[0] = 1;
    for (int j = 1; j <= HIGHEST_ORDER; j++) weights[j] = weights[j - 1] * (steps + j - 1) / j;
}

static void interpolate_bdf(Engine *e, double local) {
    const int n = e->m->size;
    double weights[HIGHEST_ORDER + 1];
    basis((local - e->reached) / e->bdf.h, weights);
    fill(e->v + 1, 0, n);
    for (int j = e->bdf.order; j >= 0; j--) add_multiple(e->v + 1, weights[j], stage(e, j), n);
    complete(e, local);
}

/* The differences of the same polynomial, at the spacing h. */
static void respace(Engine *e, double h) {
    Bdf *s = &e->bdf;
    const int n = tested_count(e->m);
    double table[HIGHEST_ORDER + 1][HIGHEST_ORDER + 1];
    for (int i = 0; i <= HIGHEST_ORDER; i++) basis(-i * h / s->h, table[i]);
    for (int level = 1; level <= HIGHEST_ORDER; level++)
        for (int i = HIGHEST_ORDER; i >= level; i--)
            for (int j = 0; j <= HIGHEST_ORDER; j++) table[i][j] = table[i - 1][j] - table[i][j];
    for (int i = 1; i <= s->order && i <= HIGHEST_ORDER; i++) {
        double *row = stage(e, i);
        for (int k = 0; k < n; k++) row[k] *= table[i][i];
        for (int j = i + 1; j <= s->order && j <= HIGHEST_ORDER; j++) add_multiple(row, table[i][j], stage(e, j), n);
    }
    s->h = h;
    s->equal_steps = 0;
}

/* The largest entry in units of its tolerance, with the algebraic ones counted at `share`. */
static double measure(const Engine *e, const double *values, double share) {
    const double *weights = stage(e, WEIGHTS);
    const int n = tested_count(e->m), states = e->m->states;
    double largest = 0;
    for (int k = 0; k < n; k++) {
        const double size = fabs(values[k]) * weights[k] * (k < states ? 1 : share);
        largest = isnan(size) ? INFINITY : larger(largest, size);
    }
    return largest;
}

/* Algebraic unknowns are solved afresh wherever they are read, so the stepper need only stay on their branch. */
static void weigh(Engine *e) {
    for (int k = 0; k < tested_count(e->m); k++) {
        const double value = stage(e, 0)[k];
        const double branch = k < e->m->states ? 0 : 1e-5 * (fabs(value) + 1e-3 * e->scale[1 + k]);
        stage(e, WEIGHTS)[k] = 1 / (weight_of(e, k, value) + branch);
    }
}

static void predict(Engine *e) {
    const int n = e->m->size;
    fill(stage(e, PREDICTED), 0, n);
    fill(stage(e, SLOPE), 0, n);
    for (int j = e->bdf.order; j >= 0; j--) add_multiple(stage(e, PREDICTED), 1, stage(e, j), n);
    for (int j = e->bdf.order; j > 0; j--) add_multiple(stage(e, SLOPE), harmonic[j] / e->bdf.h, stage(e, j), n);
}

/* Newton's method on the step to `end`, from the prediction. Returns whether it converged. */
static int correct(Engine *e, double end) {
    const int n = e->m->size, states = e->m->states;
    const double shift = harmonic[e->bdf.order] / e->bdf.h, *predicted = stage(e, PREDICTED), *slope = stage(e, SLOPE);
    double *correction = stage(e, CORRECTION), *change = stage(e, CHANGE), before = 0;
    Bdf *s = &e->bdf;
    load(e, end, predicted);
    if (s->jacobian_age >= OLDEST_JACOBIAN) {
        find_slopes(e);
        s->jacobian_age = 0;
        s->shift = 0;
    }
    if (fabs(shift - s->shift) > 1e-6 * shift) s->shift = factorise_at(e, shift) ? shift : 0;
    if (s->shift == 0) return 0;
    fill(correction, 0, n);
    for (int iteration = 0; iteration < 5; iteration++) {
        if (!find_rates(e, change)) return 0;
        for (int k = 0; k < n; k++) change[k] = (k < states ? slope[k] + shift * correction[k] : 0) - change[k];
        const int is_solved = measure(e, change, 0) < 1e-3 * shift;
        if (!solve_linear(e, change)) return 0;
        for (int k = 0; k < n; k++) {
            correction[k] += change[k];
            e->v[1 + k] = predicted[k] + correction[k];
        }
        /* An old Jacobian that is far too large makes every change small, however wrong the values are. */
        const double size = measure(e, change, 1), rate = iteration ? size / before : 1;
        const int is_trusted = is_solved || s->jacobian_age == 0;
        if ((is_trusted && size < 1e-3) || (rate < 0.9 && size * rate < 0.05 * (1 - rate))) return 1;
        if (iteration && !(rate < 0.9)) return is_trusted && size < 0.05; /* rounding errors, if it is that small */
        before = size;
        complete(e, end);
    }
    return 0;
}

/* By how much the step can grow at an order, given the size of the next higher difference. */
static double growth(double difference, int order) {
    return 1 / (pow(5 * difference / (order + 1), 1.0 / (order + 1)) + 1e-6);
}

/* Takes the step into the differences, and chooses the next order and size. They apply only from the next step on,
 * as this one's polynomial is still to be read. */
static void take_in(Engine *e, double size, double share) {
    Bdf *s = &e->bdf;
    const int order = s->order;
    const int n = tested_count(e->m);
    copy(stage(e, order + 2), stage(e, CORRECTION), n);
    add_multiple(stage(e, order + 2), -1, stage(e, order + 1), n);
    copy(stage(e, order + 1), stage(e, CORRECTION), n);
    for (int j = order; j >= 0; j--) add_multiple(stage(e, j), 1, stage(e, j + 1), n);
    s->jacobian_age++;
    s->next_h = s->h;
    if (++s->equal_steps <= order) return;
    double best = growth(size, order);
    for (int other = order - 1; other <= order + 1; other += 2) {
        if (other < 1 || other > HIGHEST_ORDER) continue;
        const double gained = growth(measure(e, stage(e, other + 1), share), other) / (other > order ? 1.1 : 1);
        if (gained > best) {
            best = gained;
            s->next_order = other;
        }
    }
    if (best > 1.3 || best < 0.9 || s->next_order != order) s->next_h = s->h * smaller(best, 10);
}

static int step_bdf(Engine *e, double until, double longest) {
    Bdf *s = &e->bdf;
    const double t = e->reached, left = until - t;
    double h = smaller(s->next_h, longest);
    if (s->next_order != s->order) s->equal_steps = 0;
    s->order = s->next_order;
    weigh(e);
    for (int failures = 0; failures < 3 * MOST_FAILURES; failures++) {
        const int last = h >= left * (1 - 1e-9);
        h = last ? left : smaller(h, left / 2);
        if (!last && h < 4 * DBL_EPSILON * t) break;
        /* A step that time can represent, or the states would drift against it. */
        const double end = last ? until : t + h, share = h > 1e-7 * e->span ? 0.01 : 0;
        if (fabs(end - t - h) > 1e-6 * h) h = end - t;
        if (h != s->h) respace(e, h);
        predict(e);
        if (!correct(e, end)) {
            if (s->jacobian_age == 0) h /= 4;
            s->jacobian_age = OLDEST_JACOBIAN;
            continue;
        }
        const double size = measure(e, stage(e, CORRECTION), share);
        if (size <= s->order + 1) {
            take_in(e, size, share);
            e->reached = end;
            load(e, end, stage(e, 0));
            return FAULT_NONE;
        }
        h *= smaller(larger(growth(size, s->order), s->order == 1 ? 0.01 : 0.2), 0.8);
        /* After a kink the higher differences mean nothing. */
        if (failures >= 2 && s->order > 1) s->next_order = --s->order;
    }
    return FAULT_STEP_SIZE;
}

static void restart_bdf(Engine *e, double stretch) {
    Bdf *s = &e->bdf;
    fill(e->stages, 0, PREDICTED * e->m->size);
    copy(stage(e, 0), e->v + 1, tested_count(e->m));
    weigh(e);
    s->h = s->next_h = smaller(1e-3 * stretch, 1e3 / (measure(e, e->rates, 0) + DBL_MIN * 1e4));
    for (int k = 0; k < e->m->states; k++) stage(e, 1)[k] = s->h * e->rates[k];
    s->order = s->next_order = 1;
    s->equal_steps = 0;
    s->jacobian_age = OLDEST_JACOBIAN;
}

static void errors_of_bdf(Engine *e) {
    copy(e->errors, stage(e, CORRECTION), e->m->size);
}

ENGINE const Stepper *shoal_bdf(void) {
    static const Stepper bdf = {restart_bdf, step_bdf, interpolate_bdf, NULL, errors_of_bdf, 1, NULL};
    return &bdf;
}
