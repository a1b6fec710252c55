/* ---- Storage, evaluation and faults ---- */

static void copy(double *to, const double *from, int count) {
    if (count > 0) memcpy(to, from, sizeof(double) * (size_t)count);
}

static void fill(double *to, double value, int count) {
    for (int k = 0; k < count; k++) to[k] = value;
}

/* Unlike fmax and fmin these cost no call. If either argument is NaN, they give the first. */
static double larger(double a, double b) {
    return b > a ? b : a;
}

static double smaller(double a, double b) {
    return b < a ? b : a;
}

static int is_finite(double value) {
    return fabs(value) <= DBL_MAX;
}

/* Sums and maxima are taken in this many strands side by side, which a compiler can put in the lanes of one vector. */
#define STRANDS 8

/* The greatest of `least` and of the values that are not NaN. */
static double greatest(const double *values, int count, double least) {
    double strands[STRANDS];
    int k = 0;
    fill(strands, least, STRANDS);
    for (; k + STRANDS <= count; k += STRANDS)
        for (int j = 0; j < STRANDS; j++) strands[j] = larger(strands[j], values[k + j]);
    for (; k < count; k++) least = larger(least, values[k]);
    for (int j = 0; count >= STRANDS && j < STRANDS; j++) least = larger(least, strands[j]);
    return least;
}

/* The first entry that is NaN or infinite, or -1. */
static int first_bad(const double *values, int count) {
    long long bad = 0;
    /* A loop without a way out runs in lanes. */
    for (int k = 0; k < count; k++) bad += !is_finite(values[k]);
    for (int k = 0; bad && k < count; k++)
        if (!is_finite(values[k])) return k;
    return -1;
}

static int differ(double a, double b) {
    return a != b && !(isnan(a) && isnan(b));
}

static double spacing(double t) {
    return nextafter(fabs(t), INFINITY) - fabs(t);
}

/* How far from t a time may be and still be the same instant. Times were worked out from the start of the run. */
static double instant_at(const Engine *e, double t) {
    return SAME_INSTANT * larger(fabs(t), fabs(e->settings.start));
}

/* Numbers of about 1 without any order, for a direction that no model is likely to be blind to. */
static const double *irregular(Engine *e) {
    if (e->irregular[0] == 0)
        for (int k = 0; k < e->m->moving; k++) e->irregular[k] = cos(2.4 * k);
    return e->irregular;
}

static int fail(Engine *e, int code, int subject) {
    const Fault fault = {code, {subject, -1, -1}, {0, 0}};
    e->fault = fault;
    return FAILED;
}

static void warn(Engine *e, int code, int subject, double value) {
    const Fault warning = {code, {subject, -1, -1}, {value, 0}};
    if (e->hooks.on_warning) e->hooks.on_warning(e, &warning);
}

/* `mark` is an index of e->warned. */
static void warn_once(Engine *e, int mark, int code, int subject, double value) {
    if (!e->warned[mark]) warn(e, code, subject, value);
    e->warned[mark] = 1;
}

ENGINE void shoal_evaluate(Engine *e, const Routine *routine, double *out) {
    for (int k = 0; k < routine->count; k++) routine->batches[k].run(routine->batches + k, e->v, out, e->work);
}

/* Newton's method needs no exact Jacobian, and the slope of a square root or a norm at zero must not stop it. */
static void differentiate(Engine *e, const Routine *jacobian, double *nonzeros) {
    shoal_evaluate(e, jacobian, nonzeros);
    for (int k = 0, size = jacobian->size; k < size; k++) nonzeros[k] = is_finite(nonzeros[k]) ? nonzeros[k] : 0;
}

/* Returns the index of the last value that differs from what its place holds, or -1. */
static int last_change(const Engine *e, const Assignments *a, const double *values) {
    int k = a->values.size - 1;
    while (k >= 0 && !differ(values[k], e->v[a->places[k]])) k--;
    return k;
}

static void assign(Engine *e, const Assignments *a, const double *values) {
    for (int k = 0; k < a->values.size; k++) e->v[a->places[k]] = values[k];
}

/* Every array starts on a whole double, and has a spare one, as C has no empty arrays. */
#define DOUBLES(bytes) ((bytes) / sizeof(double) + 1)

/* Returns the end of the storage. */
static double *lay_out(Engine *e, const Model *m) {
    double *next = (double *)(void *)e + DOUBLES(sizeof *e);
#define PLACE_ARRAY(type, name, length) \
    e->name = (type *)(void *)next;     \
    next += DOUBLES(sizeof(type) * (size_t)(length));
    ENGINE_ARRAYS(PLACE_ARRAY)
    e->self = e;
    e->m = m;
    e->stepping = &m->stepping;
    e->step_factors.reals = e->step_reals;
    e->step_factors.integers = e->step_integers;
    e->past = e->past_room;
    e->room = m->pieces;
    return next;
}

ENGINE Engine *shoal_attach(void *storage, const Model *m, int anew) {
    static const Hooks none = {NULL, NULL, NULL, NULL, NULL, NULL, NULL};
    Engine *e = (Engine *)storage;
    if (anew || e->self != e) lay_out(e, m);
    if (anew) {
        e->hooks = none;
        e->host = NULL;
        e->stepper = NULL;
    }
    return e;
}

/* In storage that is all zero. */
static Engine *set_up_zeroed(void *storage, const Model *m) {
    Engine *e = shoal_attach(storage, m, 1);
    copy(e->v + m->changing, m->constants, m->leaves - m->changing);
    e->settings.stop = 1;
    e->settings.rtol = SOLVE_RTOL;
    e->settings.atol = SOLVE_ATOL;
    e->settings.max_events = e->settings.max_steps = INFINITY;
    e->next_time = INFINITY;
    return e;
}

ENGINE Engine *shoal_reset(void *storage, const Model *m) {
    const double *end = lay_out((Engine *)storage, m);
    memset(storage, 0, sizeof(double) * (size_t)(end - (double *)storage));
    return set_up_zeroed(storage, m);
}
