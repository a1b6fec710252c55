/* ---- What a large model asks of CVODES beyond its functions: another GMRES, and a start at order 4 ----
 *
 * SUNDIALS 2.6 has a function for neither. Its own linear solvers write themselves into the integrator's memory, and so
 * does this. If that memory does not look as it is declared here, CVODES is left as it is.
 */

typedef int (*LinearSolve)(void *memory, void *b, void *weights, void *y, void *rates);

/* The fields that are needed, at their places on a machine of 64 bits. */
typedef struct {
    char before_user[16];
    Engine *user_data;
    char before_history[296];
    void *history[13]; /* Nordsieck's: vector j is the solution's derivative of that order, times h^j / j! */
    char before_order[488];
    int order, next_order, unused_order, steps_to_wait, history_length;
    double first_step;
    char before_time[40];
    double time, returned_time;
    double earlier_steps[14];
    double tests[6];
    char before_gamma[112];
    double gamma;
    char before_share[64];
    double newton_share;
    int newton_round;
    char before_highest[12];
    int highest_order;
    char before_growth[52];
    double most_growth;
    char before_solve[248];
    LinearSolve solve;
} CvodesMemory;

/* CVODES's own share of the error test's tolerance for Newton's method. */
#define NEWTON_SHARE 0.1
/* Of that for GMRES. With CVODES's own 0.05, what GMRES leaves shows in the estimates of the error, and holds back the
 * steps by more than the iterations cost. */
#define KRYLOV_SHARE 0.01
#define NEWTON_TEST 4

static int is_as_declared(const Host *host) {
    const CvodesMemory *cvodes = host->memory;
    if (sizeof(long) != 8 || sizeof(void *) != 8 || cvodes->user_data != host->engine) return 0;
    return cvodes->newton_share == NEWTON_SHARE && cvodes->highest_order == HIGHEST_ORDER && cvodes->solve;
}

static void rates_for_gmres(void *engine, double *out) {
    Engine *e = engine;
    complete(e, ((const CvodesMemory *)((Host *)e->host)->memory)->time);
    e->evaluations++;
    shoal_evaluate(e, &e->m->equations, out);
}

/* As CVODES's own, which it leaves the rare cases to. A positive answer asks for a fresh Jacobian or a shorter step. */
static int solve_for_cvodes(void *memory, void *b, void *weights, void *y, void *rates) {
    const CvodesMemory *cvodes = memory;
    Host *host = cvodes->user_data->host;
    Newton *newton = &host->wide.newton;
    newton->gamma = cvodes->gamma;
    newton->tolerance = KRYLOV_SHARE * cvodes->tests[NEWTON_TEST];
    newton->y = STORED(y);
    newton->rates = STORED(rates);
    newton->weights = STORED(weights);
    newton->shift = host->engine->shift;
    int (*const solve)(Newton *, double *) = (int (*)(Newton *, double *))host->wide.solve_newton;
    const int outcome = host->wide.has_factors ? solve(newton, STORED(b)) : NOT_FINITE;
    if (outcome == NOT_FINITE) return ((LinearSolve)host->wide.own_solver)(memory, b, weights, y, rates);
    if (outcome == NEGLIGIBLE && cvodes->newton_round) fill(STORED(b), 0, host->engine->m->size);
    host->wide.unsolved += outcome == UNSOLVED;
    return outcome == UNSOLVED;
}

static void replace_gmres(Host *host) {
    CvodesMemory *cvodes = host->memory;
    Newton *newton = &host->wide.newton;
    if (!is_as_declared(host)) return;
    newton->size = host->engine->m->size;
    newton->blocks = host->wide.blocks;
    newton->find_rates = rates_for_gmres;
    newton->engine = host->engine;
    newton->point = host->engine->v + 1;
    host->wide.own_solver = (Function)cvodes->solve;
    cvodes->solve = solve_for_cvodes;
}

/* The interpolant of the explicit stepper's last step is of this degree. */
#define INHERITED_ORDER 4
#define USUAL_GROWTH 10.0

/* Before the first step after a restart, gives CVODES that interpolant as its past. Its steps are so short that all of
 * the past which it reads lies within that last step, whose error has been tested. */
static void inherit_past(Engine *e, double longest) {
    Host *host = e->host;
    CvodesMemory *cvodes = host->memory;
    if (!is_as_declared(host)) return;
    const double length = host->length, h = smaller(length / (INHERITED_ORDER - 1), longest), back = -h / length;
    const double *old = host->rk[OLD], *last = host->rk[NEW], *bulge = host->rk[BULGE];
    double *second = DATA(cvodes->history[2]), *third = DATA(cvodes->history[3]), *fourth = DATA(cvodes->history[4]);
    find_bulge(e);
    for (int k = 0; k < e->m->size; k++) {
        const double rise = last[k] - old[k];
        const double first_bend = length * host->rk[0][k] - rise, last_bend = length * host->rk[6][k] - rise;
        second[k] = back * back * (first_bend + 2 * last_bend + bulge[k]);
        third[k] = back * back * back * -(first_bend + last_bend + 2 * bulge[k]);
        fourth[k] = back * back * back * back * bulge[k];
    }
    cvodes->order = cvodes->next_order = INHERITED_ORDER;
    cvodes->steps_to_wait = cvodes->history_length = INHERITED_ORDER + 1;
    fill(cvodes->earlier_steps, h, INHERITED_ORDER + 2);
    cvodes->first_step = h;
    cvodes->most_growth = USUAL_GROWTH;
}

/* A first step of zero lets CVODES choose it. */
static void forget_first_step(Host *host) {
    if (is_as_declared(host)) ((CvodesMemory *)host->memory)->first_step = 0;
}
