/* ---- The choice of method and of linear solver, while a run goes on ----
 *
 * An ODE starts with the explicit stepper, unless its run is long against its fastest motion. Now and then
 * the other kind gets a trial, and stays if its steps are worth more. Every choice rests on counts of steps and never
 * on the clock, so a run repeats exactly.
 *
 * BDF starts at order 1, and follows fast motions with short steps until they have died away. So in a large model the
 * explicit stepper, which has no history to lose, bridges that time: at the start, and after each event.
 */

#define POWER_ROUNDS 6

/* Returns whether there was memory for it. */
static int take_method(Engine *e, int method, int solver) {
    Host *host = e->host;
    host->method = method;
    host->solver = solver;
    host->next_length = 0;
    host->bridge_end = INFINITY;
    host->inherits = 0;
    const int can_glance = host->glimpses != NULL;
    if (method == EXPLICIT) {
        e->stepper = explicit_steppers + can_glance;
        return 1;
    }
    if (method == BDF && solver == BLOCKS && host->sundials && !host->provide(WIDE_BLOCKS)) return 0;
    if (method == BDF && !has_wide_blocks(host) && !host->provide(solver)) return 0;
    e->stepper = host->sundials ? sundials_steppers + can_glance : shoal_bdf();
    return !host->sundials || open_sundials(e);
}

static int replace_method(Engine *e, int method, int solver) {
    Host *host = e->host;
    host->is_out_of_memory |= !take_method(e, method, solver);
    if (host->is_out_of_memory) e->budget = 0;
    return 1;
}

static void lose_direction(Engine *e) {
    copy(((Host *)e->host)->direction, irregular(e), e->m->size);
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
        for (int k = 0; k < n; k++) moved[k] -= rates[k];
        before_last = last;
        const double change = largest_of(moved, n);
        last = change / size;
        if (!(last > 0 && is_finite(last))) {
            lose_direction(e);
            last = 0;
            break;
        }
        for (int k = 0; k < n; k++) direction[k] = moved[k] * (1 / change);
    }
    copy(e->v + 1, e->saved, n);
    /* Of two successive factors the geometric mean, as a complex pair makes them alternate. */
    return sqrt(last * before_last);
}

static int is_bridging(const Host *host) {
    return host->bridge_end < INFINITY;
}

/* Lets the explicit stepper stand in for BDF from here, if that pays for a model with this spectral radius. */
static int begin_bridge(Engine *e, double radius) {
    Host *host = e->host;
    if (!(radius * e->span * SHORTEST_BRIDGE < BRIDGE)) return 0;
    replace_method(e, EXPLICIT, host->solver);
    host->bridge_length = smaller(BRIDGE / radius, e->span);
    host->bridge_end = e->v[0] + host->bridge_length;
    return 1;
}

static int may_bridge(const Engine *e) {
    const Host *host = e->host;
    return host->method_is_free && !host->trial_end && e->m->size >= FEWEST_BRIDGED;
}

static void bridge_event(Engine *e) {
    Host *host = e->host;
    host->inherits &= !e->at_instant;
    /* At the start the choice has just been made. */
    if (!e->at_instant || !e->steps || !may_bridge(e)) return;
    if (is_bridging(host)) host->bridge_end = e->v[0] + host->bridge_length;
    else if (host->method == BDF) begin_bridge(e, spectral_radius(e));
}

/* The model may have become stiffer on the way. Returns whether BDF has taken over. */
static int end_bridge(Engine *e) {
    Host *host = e->host;
    if (e->v[0] <= host->bridge_end) {
        const double length = smaller(host->bridge_length, BRIDGE / spectral_radius(e));
        host->bridge_end -= host->bridge_length - length;
        host->bridge_length = length;
    }
    if (e->v[0] <= host->bridge_end) return 0;
    if (e->v[0] < e->horizon && e->horizon - e->origin < BRIDGE_REACH * host->bridge_length) {
        host->bridge_end = e->horizon;
        return 0;
    }
    replace_method(e, BDF, host->solver);
    /* After an event, or if it is to be taken again, the last step is not the past. */
    host->inherits = !e->restarting;
    return 1;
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
    note_atols(e);
    if (is_bridging(host)) return end_bridge(e);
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
    if (!host->sundials || host->method != BDF || host->solver != BLOCKS) return 0;
    const long newton_rounds = count_of(host, host->sundials->GetNumNonlinSolvIters);
    const long krylov_rounds = host->wide.newton.iterations + count_of(host, host->sundials->SpilsGetNumLinIters);
    return (double)krylov_rounds > MOST_KRYLOV * (double)newton_rounds + FREE_KRYLOV && fall_back(e, FAULT_NONE);
}

static void choose_first(Engine *e) {
    Host *host = e->host;
    lose_direction(e);
    host->next_nonstiff_trial = FIRST_NONSTIFF_TRIAL;
    const double radius = host->method_is_free ? spectral_radius(e) : 0;
    const int is_stiff = radius * e->span > FEW_STEPS;
    host->bridge_end = INFINITY;
    if (is_stiff && may_bridge(e) && begin_bridge(e, radius)) return;
    replace_method(e, is_stiff ? BDF : host->method, host->solver);
}
