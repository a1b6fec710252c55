/* ---- The choice of method and of linear solver, while a run goes on ----
 *
 * An ODE starts with the explicit stepper, unless its run is long against its fastest motion. Now and then
 * the other kind gets a trial, and stays if its steps are worth more. Every choice rests on counts of steps and never
 * on the clock, so a run repeats exactly.
 */

#define POWER_ROUNDS 6

/* Returns whether there was memory for it. */
static int take_method(Engine *e, int method, int solver) {
    Host *host = e->host;
    host->method = method;
    host->solver = solver;
    host->next_length = 0;
    if (method == BDF && !host->provide(solver)) return 0;
    e->stepper = method == EXPLICIT ? &explicit_stepper : host->sundials ? &sundials_stepper : shoal_bdf();
    return e->stepper != &sundials_stepper || open_sundials(e);
}

static int replace_method(Engine *e, int method, int solver) {
    Host *host = e->host;
    host->is_out_of_memory |= !take_method(e, method, solver);
    if (host->is_out_of_memory) e->budget = 0;
    return 1;
}

static void lose_direction(const Engine *e) {
    for (int k = 0; k < e->m->size; k++) ((Host *)e->host)->direction[k] = irregular(k);
}

/* By power iteration on differences of the rates. It steers a choice only, so a rough value will do. */
static double spectral_radius(Engine *e) {
    const int n = e->m->size;
    double *direction = ((Host *)e->host)->direction, *rates = e->probes, *moved = e->probes + n;
    const double size = 1e-8 * (1e-3 * e->largest_scale + largest_of(e->v + 1, n));
    double last = 0, before_last = 0;
    copy(e->saved, e->v + 1, n);
    shoal_evaluate(e, &e->m->equations, rates);
    for (int round = 0; round < POWER_ROUNDS; round++) {
        for (int k = 0; k < n; k++) e->v[1 + k] = e->saved[k] + size * direction[k];
        shoal_evaluate(e, &e->m->equations, moved);
        for (int k = 0; k < n; k++) moved[k] = (moved[k] - rates[k]) / size;
        before_last = last;
        last = largest_of(moved, n);
        if (!(last > 0 && is_finite(last))) {
            lose_direction(e);
            last = 0;
            break;
        }
        for (int k = 0; k < n; k++) direction[k] = moved[k] / last;
    }
    copy(e->v + 1, e->saved, n);
    /* Of two successive factors the geometric mean, as a complex pair makes them alternate. */
    return sqrt(last * before_last);
}

static int rival_of(const Host *host) {
    return host->method == BDF ? EXPLICIT : BDF;
}

/* Whether the other kind of method looks better for the steps ahead. */
static int rival_is_promising(Engine *e) {
    const Host *host = e->host;
    const double radius = spectral_radius(e), remaining = e->settings.stop - e->v[0];
    if (host->method == BDF) return radius * e->pace < STABLE && remaining > MANY_STEPS * e->pace;
    return radius * remaining > FEW_STEPS && radius * e->pace > HELD_BACK;
}

/* Moves to the next more robust choice that the user has left open. */
static int fall_back(Engine *e, int cause) {
    Host *host = e->host;
    if (cause == FAULT_LINEAR_SOLVER && ++host->retaken <= MOST_RETAKEN + e->steps / 100) return 1;
    if (cause == CRAWLING && host->method == BDF) return 0;
    host->trial_end = 0;
    if (host->method != BDF && host->method_is_free) {
        host->method_is_free = 0;
        return replace_method(e, BDF, host->solver);
    }
    return host->method == BDF && host->solver == BLOCKS && host->solver_is_free && replace_method(e, BDF, DIRECT);
}

static int reconsider(Engine *e, int unused) {
    Host *host = e->host;
    long long *own_trial = host->method == BDF ? &host->next_stiff_trial : &host->next_nonstiff_trial;
    long long *rival_trial = host->method == BDF ? &host->next_nonstiff_trial : &host->next_stiff_trial;
    const double worth = e->pace * (host->method == BDF ? 1 : EXPLICIT_WORTH);
    if (host->trial_end && e->steps >= host->trial_end) {
        host->trial_end = 0;
        if (worth < host->rival_worth) {
            *own_trial = 3 * e->steps;
            return replace_method(e, rival_of(host), host->solver);
        }
    } else if (!host->trial_end && host->method_is_free && e->steps >= *rival_trial) {
        if (rival_is_promising(e)) {
            host->trial_end = e->steps + TRIAL_STEPS;
            host->rival_worth = worth;
            return replace_method(e, rival_of(host), host->solver);
        }
        if (host->method == BDF) *rival_trial = 2 * e->steps;
    }
    if (e->stepper != &sundials_stepper || host->method != BDF || host->solver != BLOCKS) return 0;
    const long newton_rounds = count_of(host, host->sundials->GetNumNonlinSolvIters);
    const long krylov_rounds = count_of(host, host->sundials->SpilsGetNumLinIters);
    return (double)krylov_rounds > MOST_KRYLOV * (double)newton_rounds + FREE_KRYLOV && fall_back(e, FAULT_NONE);
}

static void choose_first(Engine *e) {
    Host *host = e->host;
    lose_direction(e);
    host->next_nonstiff_trial = FIRST_NONSTIFF_TRIAL;
    const int is_stiff = host->method_is_free && spectral_radius(e) * e->span > FEW_STEPS;
    replace_method(e, is_stiff ? BDF : host->method, host->solver);
}
