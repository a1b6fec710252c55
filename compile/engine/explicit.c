/* ---- An explicit stepper for ODEs: the pair of Dormand and Prince (1980), of order 5, with Shampine's interpolant ----
 *
 * It needs no Jacobian and no history, so a restart costs nothing.
 */

/* The vectors in host->rk. The seven slopes come first. */
enum { OLD = 7, NEW, BULGE };

/* A pass over the vectors is cut into parts by its length alone, so that no sum depends on the number of threads. */
#define LEAST_PART 4096
#define MOST_PARTS 256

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

/* What a pass works on. `u` has the weights of the slopes. */
typedef struct {
    const Engine *e;
    int part_length;
    double *out;
    double u[7], local;
    double sums[MOST_PARTS], largest[MOST_PARTS];
} Pass;

typedef void (*Job)(void *pass, int part);

static int start_of(const Pass *pass, int part) {
    const long long start = (long long)part * pass->part_length;
    return start < pass->e->m->size ? (int)start : pass->e->m->size;
}

/* Returns the number of parts. */
static int go_over(const Engine *e, Job job, Pass *pass) {
    const Function share = ((Host *)e->host)->wide.share;
    const int n = e->m->size;
    pass->e = e;
    pass->part_length = LEAST_PART * (1 + n / (LEAST_PART * MOST_PARTS));
    const int parts = n <= LEAST_PART ? 1 : 1 + (n - 1) / pass->part_length;
    if (share && parts > 1) ((void (*)(Job, void *, int))share)(job, pass, parts);
    else for (int part = 0; part < parts; part++) job(pass, part);
    return parts;
}

static void weigh_slopes(Pass *pass, double h, const double *weights, int count) {
    for (int j = 0; j < count; j++) pass->u[j] = h * weights[j];
}

/* The slopes and their weights under short names, and the stretch from k to `end`. No two vectors overlap in part. */
#define TAKE_PART                                                                                                    \
    Pass *pass = context;                                                                                            \
    double *const *rk = ((Host *)pass->e->host)->rk;                                                                 \
    const double *a = rk[0], *b = rk[1], *c = rk[2], *d = rk[3], *f = rk[4], *g = rk[5], *z = rk[6], *old = rk[OLD]; \
    const double ua = pass->u[0], ub = pass->u[1], uc = pass->u[2], ud = pass->u[3];                                 \
    const double uf = pass->u[4], ug = pass->u[5], uz = pass->u[6];                                                  \
    const long end = start_of(pass, part + 1);                                                                       \
    long k = start_of(pass, part)
#define OVER_PART _Pragma("GCC ivdep") for (; k < end; k++)
#define ALL_SLOPES(k) (ua * a[k] + uc * c[k] + ud * d[k] + uf * f[k] + ug * g[k] + uz * z[k])

/* Each puts the point of a stage into the vector. */
#define TO_STAGE(name, SUM)                     \
    static void name(void *context, int part) { \
        TAKE_PART;                              \
        double *out = pass->e->v + 1;           \
        OVER_PART out[k] = old[k] + (SUM);      \
    }
TO_STAGE(to_second, ua * a[k])
TO_STAGE(to_third, ua * a[k] + ub * b[k])
TO_STAGE(to_fourth, ua * a[k] + ub * b[k] + uc * c[k])
TO_STAGE(to_fifth, ua * a[k] + ub * b[k] + uc * c[k] + ud * d[k])
TO_STAGE(to_sixth, ua * a[k] + ub * b[k] + uc * c[k] + ud * d[k] + uf * f[k])

/* The end of the step is put by too. The weight of the second slope is zero, and is there so that the point shows if
 * that slope is not finite. */
static void to_end(void *context, int part) {
    TAKE_PART;
    double *out = pass->e->v + 1, *last = rk[NEW];
    OVER_PART out[k] = last[k] = old[k] + (ua * a[k] + ub * last[k] + uc * c[k] + ud * d[k] + uf * f[k] + ug * g[k]);
}

static const Job to_stages[] = {NULL, to_second, to_third, to_fourth, to_fifth, to_sixth, to_end};

static void sum_slopes(void *context, int part) {
    TAKE_PART;
    double *out = pass->out;
    OVER_PART out[k] = ALL_SLOPES(k);
}

/* The sum and the largest of the squares of the errors, in tolerances. The sum is not finite if any slope is not. */
static void sum_errors(void *context, int part) {
    TAKE_PART;
    const double rtol = step_rtol(pass->e), *atols = ((Host *)pass->e->host)->atols, *point = pass->e->v + 1;
    double sums[STRANDS] = {0}, largest[STRANDS] = {0};
#define ADD_ERROR(k, strand)                                                                       \
    const double error = ALL_SLOPES(k) / (atols[k] + rtol * larger(fabs(point[k]), fabs(old[k]))); \
    sums[strand] += error * error;                                                                 \
    largest[strand] = larger(largest[strand], error * error)
    for (; k + STRANDS <= end; k += STRANDS)
        for (int j = 0; j < STRANDS; j++) {
            ADD_ERROR(k + j, j);
        }
    for (int j = 0; k + j < end; j++) {
        ADD_ERROR(k + j, j);
    }
    for (int j = 1; j < STRANDS; j++) sums[0] += sums[j];
    pass->sums[part] = sums[0];
    pass->largest[part] = greatest(largest, STRANDS, 0);
}

/* Tries a step, and leaves its end in the vector. Returns its error in tolerances, as a root mean square, unless that
 * hides a large one. With `is_wary`, it stops at the first slope that is not finite, and notes where that was. */
static double try_explicit(Engine *e, double t, double end, int is_wary) {
    Host *host = e->host;
    const double h = end - t;
    double sum = 0;
    Pass pass;
    fill(pass.u, 0, 7);
    for (int j = 1; j < 7; j++) {
        weigh_slopes(&pass, h, rk_stages[j], j);
        go_over(e, to_stages[j], &pass);
        complete(e, rk_times[j] == 1 ? end : t + rk_times[j] * h);
        if (is_wary && !find_rates(e, host->rk[j])) return INFINITY;
        if (!is_wary) shoal_evaluate(e, &e->m->equations, host->rk[j]);
    }
    weigh_slopes(&pass, h, rk_error, 7);
    const int parts = go_over(e, sum_errors, &pass);
    for (int part = 0; part < parts; part++) sum += pass.sums[part];
    if (!is_wary && !is_finite(sum)) return try_explicit(e, t, end, 1);
    if (!is_wary) e->evaluations += 6;
    return sqrt(larger(sum / e->m->size, greatest(pass.largest, parts, 0) / (LONE_ERROR * LONE_ERROR)));
}

static void swap_vectors(Host *host, int one, int other) {
    double *first = host->rk[one];
    host->rk[one] = host->rk[other];
    host->rk[other] = first;
}

static int step_explicit(Engine *e, double until, double longest) {
    Host *host = e->host;
    const double t = e->reached, left = until - t;
    /* Looking at every slope takes a pass. But a table, a called function or the past must not be read at NaN. */
    const int is_wary = e->m->kinked || e->m->delay_count;
    swap_vectors(host, 0, 6);
    swap_vectors(host, OLD, NEW);
    /* The second slope has no part in the error or the interpolant, and lies where the end of the step will. */
    host->rk[1] = host->rk[NEW];
    for (int failures = 0; failures < MOST_FAILURES; failures++) {
        const double wanted = smaller(host->next_length, longest);
        const int last = wanted >= left * (1 - 1e-9);
        const double end = last ? until : t + smaller(wanted, left / 2), h = end - t;
        if (!(h > 0)) break;
        host->length = h;
        const double error = try_explicit(e, t, end, is_wary) * (e->m->kinked ? KINK_UNDERRATING : 1);
        const double factor = EXPLICIT_SAFETY * pow(error + DBL_MIN, -0.2);
        if (!(error <= 1)) {
            host->next_length = h * larger(0.1, factor);
            continue;
        }
        /* A step that was cut short says little about a longer one. */
        const double next = h * smaller(factor, failures ? 1 : EXPLICIT_GROWTH);
        host->next_length = h < wanted && factor > 1 ? larger(next, wanted) : next;
        host->has_bulge = 0;
        if (e->v[0] > host->bridge_end) e->next_review = e->steps;
        e->reached = end;
        return FAULT_NONE;
    }
    return FAULT_STEP_SIZE;
}

/* Hermite's cubic, and a bulge that raises its order to 4, for the unknowns from k up to `end`. */
static void interpolate_stretch(const Engine *e, double local, long k, long end) {
    const Host *host = e->host;
    const double h = host->length, r = (e->reached - local) / h, s = 1 - r;
    const double *old = host->rk[OLD], *last = host->rk[NEW], *bulge = host->rk[BULGE];
    const double *first_slope = host->rk[0], *last_slope = host->rk[6];
    double *out = e->v + 1;
    /* From the nearer end, so that it is exact at both, and keeps the digits of a short way. */
    const double way = s < 0.5 ? (local - e->begun) / h : s;
#define RISE (last[k] - old[k])
#define BEND (r * (h * first_slope[k] - RISE) - way * (h * last_slope[k] - RISE) + way * r * bulge[k])
    if (s < 0.5) {
        OVER_PART out[k] = old[k] + way * (RISE + r * BEND);
    } else {
        OVER_PART out[k] = last[k] - r * (RISE - way * BEND);
    }
}

static void interpolate_part(void *context, int part) {
    const Pass *pass = context;
    interpolate_stretch(pass->e, pass->local, start_of(pass, part), start_of(pass, part + 1));
}

static void find_bulge(Engine *e) {
    Host *host = e->host;
    Pass pass;
    if (host->has_bulge) return;
    host->has_bulge = 1;
    pass.out = host->rk[BULGE];
    weigh_slopes(&pass, host->length, rk_bulge, 7);
    go_over(e, sum_slopes, &pass);
}

static void interpolate_explicit(Engine *e, double local) {
    Pass pass;
    pass.local = local;
    if (local == e->reached) {
        copy(e->v + 1, ((Host *)e->host)->rk[NEW], e->m->size);
    } else {
        find_bulge(e);
        go_over(e, interpolate_part, &pass);
    }
    complete(e, local);
}

static void glance_explicit(Engine *e, double local, int at) {
    const Glimpse *glimpse = ((Host *)e->host)->glimpses + at;
    find_bulge(e);
    for (int k = 0; k < glimpse->count; k++)
        interpolate_stretch(e, local, glimpse->stretches[2 * k], glimpse->stretches[2 * k + 1]);
}

/* The step from before an event is the best guess for the one after it. */
static void restart_explicit(Engine *e, double stretch) {
    Host *host = e->host;
    note_atols(e);
    copy(host->rk[NEW], e->v + 1, e->m->size);
    copy(host->rk[6], e->rates, e->m->size);
    if (!(host->next_length > 0)) host->next_length = FIRST_STRETCH * stretch;
}

static void errors_of_explicit(Engine *e) {
    Pass pass;
    pass.out = e->errors;
    weigh_slopes(&pass, ((Host *)e->host)->length, rk_error, 7);
    go_over(e, sum_slopes, &pass);
}

/* The next step begins there, and only reads it. */
static const double *lend_end(Engine *e) {
    return ((Host *)e->host)->rk[NEW];
}

static const Stepper explicit_steppers[] = {
    {restart_explicit, step_explicit, interpolate_explicit, NULL, errors_of_explicit, 0, lend_end},
    {restart_explicit, step_explicit, interpolate_explicit, glance_explicit, errors_of_explicit, 0, lend_end},
};
