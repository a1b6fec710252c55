/* ---- CVODES and IDAS as steppers ----
 *
 * CVODES has y' = F(y), and IDAS has E y' = F(y), where E picks the states. Both solve with the engine's own factors.
 */

#define CALL(function, ...) ((int (*)(__VA_ARGS__))host->sundials->function)
#define STORED(vector) ((*(Content **)(vector))->data)
#define DATA(vector) (flush(e->host), STORED(vector))
#define OPERATIONS 25
#define DIRECTIONS 10

enum { CV_ADAMS = 1, CV_BDF, CV_FUNCTIONAL = 1, CV_NEWTON, ONE_STEP = 2, FROM_LEFT = 1, FROM_RIGHT };
enum { TOO_MUCH_ACCURACY = -2 };
enum { DESTROY = 2, SCALE = 10 }; /* in a vector's table of operations */

/* A large model's vector operations are put off until their results are needed. */
static void flush(const Host *host) {
    if (host->wide.flush) host->wide.flush();
}

static int is_dae(const Engine *e) {
    return e->m->size > e->m->states;
}

/* SUNDIALS sums these one term after the other, each waiting for the last. Four sums side by side take a third of that. */
#define SUM(TERM)                                                                                           \
    const double *x = STORED(a), *y = STORED(b);                                                            \
    double s0 = 0, s1 = 0, s2 = 0, s3 = 0;                                                                  \
    long k = 0, n = (*(Content **)a)->length;                                                               \
    for (; k + 4 <= n; k += 4) s0 += TERM(k), s1 += TERM(k + 1), s2 += TERM(k + 2), s3 += TERM(k + 3); \
    for (; k < n; k++) s0 += TERM(k);
#define PRODUCT(k) (x[k] * y[k])
#define SQUARE(k) (PRODUCT(k) * PRODUCT(k))

static double dot_product(void *a, void *b) {
    SUM(PRODUCT)
    return s0 + s1 + (s2 + s3);
}

static double weighted_norm(void *a, void *b) {
    SUM(SQUARE)
    return sqrt((s0 + s1 + (s2 + s3)) / (double)n);
}

/* They change only at a review or before a restart. */
static void note_atols(const Engine *e) {
    for (int k = 0; k < tested_count(e->m); k++) ((Host *)e->host)->atols[k] = atol_of(e, k);
}

/* As `load`. The copy is an operation of the vector's, so that it is done together with those that are put off. */
static void load_vector(Engine *e, double local, void *y) {
    Host *host = e->host;
    ((void (*)(double, void *, void *))host->unknowns.operations[SCALE])(1, y, &host->unknowns);
    flush(host);
    complete(e, local);
}

/* The multipliers are of index two and zero in truth, and take no part in the error test. */
static int give_weights(void *y, void *out, Engine *e) {
    const Host *host = e->host;
    const int tested = is_reduced(e) ? e->m->states : tested_count(e->m);
    const double rtol = step_rtol(e), *atols = host->atols;
    if (host->wide.weigh && tested == e->m->size) {
        ((void (*)(void *, double, const double *, void *))host->wide.weigh)(y, rtol, atols, out);
        return 0;
    }
    const double *values = DATA(y);
    double *weights = DATA(out);
    for (int k = 0; k < tested; k++) weights[k] = 1 / (atols[k] + rtol * fabs(values[k]));
    fill(weights + tested, 1e-30, e->m->size - tested);
    return 0;
}

/* A positive answer is a recoverable error: the integrator tries a shorter step. */
static int give_rates(double local, void *y, void *out, Engine *e) {
    load_vector(e, local, y);
    return !find_rates(e, DATA(out));
}

static int give_residuals(double local, void *y, void *slope, void *out, Engine *e) {
    const int bad = give_rates(local, y, out, e);
    const double *slopes = DATA(slope);
    double *f = DATA(out);
    for (int k = 0; k < e->m->size; k++) f[k] = (k < e->m->states ? slopes[k] : 0) - f[k];
    return bad;
}

static int has_wide_blocks(const Host *host) {
    return host->solver == BLOCKS && host->wide.blocks;
}

static int set_up_cvodes(double local, void *y, void *f, int reuse, int *fresh, double gamma, Engine *e) {
    Host *host = e->host;
    reuse = reuse && gamma < JACOBIAN_REACH * host->jacobian_gamma;
    if (!reuse) {
        host->jacobian_gamma = gamma;
        load_vector(e, local, y);
        find_slopes(e);
    }
    *fresh = !reuse;
    e->shift = 1 / gamma;
    host->wide.has_factors = has_wide_blocks(host) &&
        ((int (*)(const void *, const double *, double))host->wide.factorise_blocks)(host->wide.blocks, e->slopes, e->shift);
    if (host->wide.has_factors) return 0;
    /* The matrix with pivoting is ordered only if the blocks in lanes ever fail. */
    if (has_wide_blocks(host) && !host->provide(BLOCKS)) return -1;
    return !factorise_at(e, e->shift);
}

/* This SUNDIALS takes a linear solver only as the preconditioner of GMRES. A whole factorisation needs no iteration, so
 * in GMRES's one round the product and the second solve are both made the identity, and the first solve is the answer.
 * It is scaled for the change of step size since the factorisation. */
static int divide_for_cvodes(double t, void *y, void *f, void *r, void *z, double gamma, double delta, int from, Engine *e) {
    Host *host = e->host;
    const double *right = DATA(r), drift = host->solver == DIRECT ? gamma * e->shift : 1;
    const double factor = host->in_round ? 1 : -e->shift * 2 / (1 + drift);
    double *out = DATA(z);
    if (host->wide.has_factors) {
        typedef double (*Divide)(const void *, const double *, double, double *, const double *);
        ((Divide)host->wide.divide_blocks)(host->wide.blocks, right, factor, out, NULL);
        return 0;
    }
    for (int k = 0; k < e->m->size; k++) out[k] = factor * right[k];
    if (!host->in_round) divide(e, out);
    host->in_round = 0;
    return 0;
}

static int multiply_for_cvodes(void *x, void *out, double t, void *y, void *f, Engine *e) {
    Host *host = e->host;
    host->in_round = host->solver == DIRECT;
    if (host->in_round) fill(DATA(out), 0, e->m->size);
    else multiply(e, DATA(x), DATA(out));
    return 0;
}

static int set_up_idas(double local, void *y, void *slope, void *f, double shift, Engine *e) {
    load_vector(e, local, y);
    find_slopes(e);
    return !factorise_at(e, shift);
}

/* A change of step size since the factorisation leaves the algebraic rows as they were. */
static int divide_for_idas(double t, void *y, void *slope, void *f, void *r, void *z, double shift, double delta, Engine *e) {
    const double factor = 2 / (1 + shift / e->shift), *right = DATA(r);
    double *out = DATA(z);
    for (int k = 0; k < e->m->size; k++) out[k] = k < e->m->states ? -factor * right[k] : -right[k];
    divide(e, out);
    return 0;
}

/* The derivatives of all unknowns, from those of the states. */
static void find_first_slope(Engine *e, double *slope) {
    const Model *m = e->m;
    const Residuals *r = &m->implicit;
    Factors factors = fresh_factors(e);
    copy(slope, e->rates, m->states);
    fill(slope + m->states, 0, m->size - m->states);
    if (!m->algebraic || is_reduced(e)) return;
    differentiate(e, &r->jacobian, e->nonzeros);
    for (int row = 0; row < m->algebraic; row++) {
        e->step[row] = 0;
        for (int k = r->pattern.starts[row]; k < r->pattern.starts[row + 1]; k++) {
            const int place = r->pattern.entries[k];
            e->step[row] -= e->nonzeros[k] * (place == 0 ? 1 : slope[place - 1]);
        }
    }
    if (!factorise(&r->square, e->nonzeros, NULL, &factors)) return;
    substitute(&r->square, &factors, e->step);
    if (first_bad(e->step, m->algebraic) < 0) copy(slope + m->states, e->step, m->algebraic);
}

static void destroy_vector(SerialVector *vector) {
    if (vector) ((void (*)(void *))vector->operations[DESTROY])(vector);
}

static void close_sundials(Host *host) {
    if (host->memory) ((void (*)(void **))host->sundials->Free)(&host->memory);
    destroy_vector(host->y);
    destroy_vector(host->slope);
    host->memory = host->y = host->slope = NULL;
}

/* A vector's table of operations follows its content, and its clones copy that. */
static void *new_vector(const Host *host, int size) {
    void *vector = ((void *(*)(long))host->sundials->N_VNew_Serial)(size);
    if (!vector) return NULL;
    Function *operations = ((Function **)vector)[1];
    for (int k = 0; k < OPERATIONS; k++) {
        if (operations[k] == host->sundials->N_VDotProd_Serial) operations[k] = (Function)dot_product;
        if (operations[k] == host->sundials->N_VWrmsNorm_Serial) operations[k] = (Function)weighted_norm;
    }
    if (host->wide.adopt_vector) ((void (*)(void *))host->wide.adopt_vector)(vector);
    fill(STORED(vector), 0, size);
    return vector;
}

/* With no demand on GMRES, IDAS takes the preconditioner's answer as it is, which makes that a direct solver. */
static int create_idas(Host *host) {
    void *memory = host->memory = ((void *(*)(void))host->sundials->Create)();
    return memory && !CALL(Init, void *, Function, double, void *, void *)(memory, (Function)give_residuals, 0, host->y, host->slope) &&
           !CALL(SetUserData, void *, void *)(memory, host->engine) && !CALL(Spgmr, void *, int)(memory, 1) &&
           !CALL(SpilsSetEpsLin, void *, double)(memory, 1e300) &&
           !CALL(SpilsSetPreconditioner, void *, Function, Function)(memory, (Function)set_up_idas, (Function)divide_for_idas);
}

/* From the left, a poor preconditioner would make a large residual look small, and the result silently wrong. */
static int create_cvodes(Host *host) {
    const int stiff = host->method == BDF;
    void *memory = host->memory = ((void *(*)(int, int))host->sundials->Create)(stiff ? CV_BDF : CV_ADAMS, stiff ? CV_NEWTON : CV_FUNCTIONAL);
    if (!memory || CALL(Init, void *, Function, double, void *)(memory, (Function)give_rates, 0, host->y)) return 0;
    CALL(SetUserData, void *, void *)(memory, host->engine);
    /* In lanes the rates cost less than a product with the Jacobian, so CVODES is left to take their difference. */
    const Function product = has_wide_blocks(host) ? NULL : (Function)multiply_for_cvodes;
    return !stiff ||
           (!CALL(Spgmr, void *, int, int)(memory, host->solver == DIRECT ? FROM_LEFT : FROM_RIGHT, DIRECTIONS) &&
            !CALL(SpilsSetPreconditioner, void *, Function, Function)(memory, (Function)set_up_cvodes, (Function)divide_for_cvodes) &&
            !CALL(SpilsSetJacTimesVecFn, void *, Function)(memory, product));
}

/* In cvodes.c. */
static void replace_gmres(Host *host), inherit_past(Engine *e, double longest), forget_first_step(Host *host);

/* Returns whether there was memory for it. */
static int open_sundials(Engine *e) {
    Host *host = e->host;
    if (host->memory && host->opened_method == host->method && host->opened_solver == host->solver) return 1;
    close_sundials(host);
    host->opened_method = host->method;
    host->opened_solver = host->solver;
    host->y = new_vector(host, e->m->size);
    host->slope = new_vector(host, e->m->size);
    host->in_round = 0;
    if (!host->y || !host->slope) return 0;
    host->content.length = e->m->size;
    host->content.data = e->v + 1;
    host->unknowns.content = &host->content;
    host->unknowns.operations = ((SerialVector *)host->y)->operations;
    if (!(is_dae(e) ? create_idas(host) : create_cvodes(host))) return 0;
    flush(host);
    if (!is_dae(e) && host->method == BDF && has_wide_blocks(host)) replace_gmres(host);
    CALL(WFtolerances, void *, Function)(host->memory, (Function)give_weights);
    CALL(SetErrFile, void *, void *)(host->memory, NULL);
    CALL(SetMaxErrTestFails, void *, int)(host->memory, MOST_FAILURES);
    CALL(SetMaxConvFails, void *, int)(host->memory, MOST_FAILURES);
    return 1;
}

static void restart_sundials(Engine *e, double stretch) {
    Host *host = e->host;
    note_atols(e);
    copy(DATA(host->y), e->v + 1, e->m->size);
    if (is_dae(e)) {
        find_first_slope(e, DATA(host->slope));
        CALL(ReInit, void *, double, void *, void *)(host->memory, 0, host->y, host->slope);
    } else {
        CALL(ReInit, void *, double, void *)(host->memory, 0, host->y);
    }
    flush(host);
    host->towards = stretch;
    host->longest = 0;
    host->wide.newton.iterations = host->wide.unsolved = 0;
}

static long count_of(const Host *host, Function getter) {
    long count = 0;
    ((int (*)(void *, long *))getter)(host->memory, &count);
    return count;
}

static int step_sundials(Engine *e, double until, double longest) {
    Host *host = e->host;
    double reached = e->reached;
    /* SUNDIALS heeds a lower limit only once it changes its step, but always a time to stop. */
    if (longest < host->longest && e->reached + 2 * longest < until) until = e->reached + longest;
    else if (longest < host->longest && e->reached + longest < until) until = (e->reached + until) / 2;
    host->longest = longest;
    CALL(SetStopTime, void *, double)(host->memory, until);
    /* A limit of zero means none, but does not lift an earlier one. */
    CALL(SetMaxStep, void *, double)(host->memory, smaller(longest, 1e300));
    const double towards = smaller(host->towards, until);
    if (host->inherits) inherit_past(e, smaller(longest, until / 2));
    const int flag = is_dae(e)
        ? CALL(Solve, void *, double, double *, void *, void *, int)(host->memory, towards, &reached, host->y, host->slope, ONE_STEP)
        : CALL(Solve, void *, double, void *, double *, int)(host->memory, towards, host->y, &reached, ONE_STEP);
    if (host->inherits) forget_first_step(host);
    host->inherits = 0;
    if (flag >= 0) load_vector(e, reached, host->y);
    flush(host);
    if (flag < 0) return flag == TOO_MUCH_ACCURACY ? FAULT_ACCURACY : FAULT_STEP_SIZE;
    /* CVODES may accept a step in which GMRES only reduced the residual. Its error is then unknown. */
    const int iterates = host->method == BDF && host->solver == BLOCKS;
    if (iterates && (host->wide.unsolved || count_of(host, host->sundials->SpilsGetNumConvFails))) return FAULT_LINEAR_SOLVER;
    e->reached = reached;
    return FAULT_NONE;
}

/* The engine asks only for times within the last step, or within rounding of it. */
static void interpolate_sundials(Engine *e, double local) {
    Host *host = e->host;
    if (local == e->reached) {
        load_vector(e, local, host->y);
        return;
    }
    CALL(GetDky, void *, double, int, void *)(host->memory, smaller(local, e->reached), 0, &host->unknowns);
    flush(host);
    complete(e, local);
}

static void glance_sundials(Engine *e, double local, int at) {
    Host *host = e->host;
    CALL(GetDky, void *, double, int, void *)(host->memory, smaller(local, e->reached), 0, &host->unknowns);
    ((void (*)(const int *, int))host->wide.flush_lines)(host->glimpses[at].stretches, host->glimpses[at].count);
}

static void errors_of_sundials(Engine *e) {
    Host *host = e->host;
    CALL(GetEstLocalErrors, void *, void *)(host->memory, host->slope);
    copy(e->errors, DATA(host->slope), e->m->size);
}

/* One for most models, and one for those with glimpses. */
static const Stepper sundials_steppers[] = {
    {restart_sundials, step_sundials, interpolate_sundials, NULL, errors_of_sundials, 0, NULL},
    {restart_sundials, step_sundials, interpolate_sundials, glance_sundials, errors_of_sundials, 0, NULL},
};
