/* ---- An explicit stepper for ODEs: the pair of Dormand and Prince (1980), of order 5, with Shampine's interpolant ----
 *
 * It needs no Jacobian and no history, so a restart costs nothing.
 */

/* The rows of e->stages. The seven slopes come first. */
enum { OLD = 7, NEW, BULGE };

static const double rk_times[] = {0, 1.0 / 5, 3.0 / 10, 4.0 / 5, 8.0 / 9, 1, 1};
static const double rk_stages[7][6] = {
    {0},
    {1.0 / 5},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84},
};
static const double rk_error[] = {71.0 / 57600, 0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40};
static const double rk_bulge[] = {-12715105075.0 / 11282082432, 0, 87487479700.0 / 32700410799, -10690763975.0 / 1880347072,
                                  701980252875.0 / 199316789632, -1453857185.0 / 822651844, 69997945.0 / 29380423};

/* base + h times a sum of the first `count` slopes. Each count has a loop of its own, which a compiler can vectorise. */
static void combine(const Engine *e, double *restrict out, const double *restrict base, double h, const double *w, int count) {
    const int n = e->m->size;
    const double *restrict a = stage(e, 0), *restrict b = stage(e, 1), *restrict c = stage(e, 2), *restrict d = stage(e, 3);
    const double *restrict f = stage(e, 4), *restrict g = stage(e, 5), *restrict z = stage(e, 6);
    double u[7] = {0};
    for (int j = 0; j < count; j++) u[j] = h * w[j];
#define EACH(sum) for (int k = 0; k < n; k++) out[k] = sum; break
    switch (count) {
    case 1: EACH(base[k] + u[0] * a[k]);
    case 2: EACH(base[k] + (u[0] * a[k] + u[1] * b[k]));
    case 3: EACH(base[k] + (u[0] * a[k] + u[1] * b[k] + u[2] * c[k]));
    case 4: EACH(base[k] + (u[0] * a[k] + u[1] * b[k] + u[2] * c[k] + u[3] * d[k]));
    case 5: EACH(base[k] + (u[0] * a[k] + u[1] * b[k] + u[2] * c[k] + u[3] * d[k] + u[4] * f[k]));
    case 6: EACH(base[k] + (u[0] * a[k] + u[1] * b[k] + u[2] * c[k] + u[3] * d[k] + u[4] * f[k] + u[5] * g[k]));
    default: EACH(u[0] * a[k] + u[2] * c[k] + u[3] * d[k] + u[4] * f[k] + u[5] * g[k] + u[6] * z[k]);
    }
}

/* Tries a step, and leaves its end in the vector. Returns its error in tolerances, as a root mean square. */
static double try_explicit(Engine *e, double t, double end) {
    const int n = e->m->size;
    const double h = end - t, *old = stage(e, OLD), *new_values = e->v + 1;
    double sum = 0;
    for (int j = 1; j < 7; j++) {
        combine(e, e->v + 1, old, h, rk_stages[j], j);
        complete(e, rk_times[j] == 1 ? end : t + rk_times[j] * h);
        if (!find_rates(e, stage(e, j))) return INFINITY;
    }
    combine(e, e->errors, old, h, rk_error, 7);
    for (int k = 0; k < n; k++) {
        const double error = e->errors[k] / weight_of(e, k, larger(fabs(old[k]), fabs(new_values[k])));
        sum += error * error;
    }
    return sqrt(sum / n);
}

static int step_explicit(Engine *e, double until, double longest) {
    Host *host = e->host;
    const double t = e->reached, left = until - t;
    copy(stage(e, OLD), stage(e, NEW), e->m->size);
    copy(stage(e, 0), stage(e, 6), e->m->size);
    for (int failures = 0; failures < MOST_FAILURES; failures++) {
        const double wanted = smaller(host->next_length, longest);
        const int last = wanted >= left * (1 - 1e-9);
        const double end = last ? until : t + smaller(wanted, left / 2), h = end - t;
        if (!(h > 0)) break;
        const double error = try_explicit(e, t, end) * (e->m->kinked ? KINK_UNDERRATING : 1);
        const double factor = EXPLICIT_SAFETY * pow(error + DBL_MIN, -0.2);
        if (!(error <= 1)) {
            host->next_length = h * larger(0.1, factor);
            continue;
        }
        /* A step that was cut short says little about a longer one. */
        const double next = h * smaller(factor, failures ? 1 : EXPLICIT_GROWTH);
        host->next_length = h < wanted && factor > 1 ? larger(next, wanted) : next;
        host->has_bulge = 0;
        host->length = h;
        copy(stage(e, NEW), e->v + 1, e->m->size);
        e->reached = end;
        return FAULT_NONE;
    }
    return FAULT_STEP_SIZE;
}

/* Hermite's cubic, and a bulge that raises its order to 4. */
static void interpolate_explicit(Engine *e, double local) {
    Host *host = e->host;
    const double h = host->length, r = (e->reached - local) / h, s = 1 - r;
    const double *restrict old = stage(e, OLD), *restrict last = stage(e, NEW), *restrict bulge = stage(e, BULGE);
    const double *restrict first_slope = stage(e, 0), *restrict last_slope = stage(e, 6);
    double *restrict out = e->v + 1;
    const int n = e->m->size;
    if (!host->has_bulge++) combine(e, stage(e, BULGE), old, h, rk_bulge, 7);
    /* From the nearer end, so that it is exact at both, and keeps the digits of a short way. */
    const double way = s < 0.5 ? (local - e->begun) / h : s, from_old = s < 0.5;
    for (int k = 0; k < n; k++) {
        const double rise = last[k] - old[k];
        const double bend = r * (h * first_slope[k] - rise) - way * (h * last_slope[k] - rise) + way * r * bulge[k];
        out[k] = from_old ? old[k] + way * (rise + r * bend) : last[k] - r * (rise - way * bend);
    }
    complete(e, local);
}

/* The step from before an event is the best guess for the one after it. */
static void restart_explicit(Engine *e, double stretch) {
    Host *host = e->host;
    copy(stage(e, NEW), e->v + 1, e->m->size);
    copy(stage(e, 6), e->rates, e->m->size);
    if (!(host->next_length > 0)) host->next_length = FIRST_STRETCH * stretch;
}

static void errors_of_explicit(Engine *e) {
    (void)e; /* Each try leaves them in e->errors. */
}

static const Stepper explicit_stepper = {restart_explicit, step_explicit, interpolate_explicit, errors_of_explicit, 0};
