/* ---- The entry points of the "c" back end ---- */

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

static void log_event(Engine *e, int event) {
    Host *host = e->host;
    if (host->log_size == host->log_room && !host->provide(LONGER_LOG)) return;
    host->log_times[host->log_size] = e->v[0];
    host->log_events[host->log_size++] = event;
}

static void watch_peaks(Engine *e) {
    Host *host = e->host;
    shoal_evaluate(e, &host->peak_values, host->peak_work);
    for (int k = 0; k < host->peak_values.size; k++) {
        if (!(fabs(host->peak_work[k]) > host->peaks[k])) continue;
        host->peaks[k] = fabs(host->peak_work[k]);
        host->peak_times[k] = e->v[0];
    }
}

typedef void (*Copy)(double *to, const double *from, int count);

/* Stores the vector as the next point of the grid. The discrete variables are stored only after they may have changed. */
static void take_row(Engine *e) {
    Host *host = e->host;
    const int moving = e->m->moving, discretes = e->m->changing - moving;
    if (!host->epoch_count || host->epoch_instant != e->instants)
        copy(host->epochs + host->epoch_count++ * discretes, e->v + moving, discretes);
    host->epoch_instant = e->instants;
    host->epoch_of[host->taken] = host->epoch_count - 1;
    const Copy copy_row = host->wide.copy ? (Copy)host->wide.copy : copy;
    copy_row(host->rows + host->taken++ * moving, e->v, moving);
}

/* The storage must be all zero. What a run never touches then takes no memory. */
EXPORTED Engine *shoal_open(void *storage, const Model *m, Host *host) {
    Engine *e = set_up_zeroed(storage, m);
    e->host = host;
    host->engine = e;
    e->hooks.on_event = log_event;
    e->hooks.on_point = host->peak_values.size ? watch_peaks : NULL;
    e->hooks.on_restart = bridge_event;
    e->hooks.review = reconsider;
    e->hooks.fall_back = fall_back;
    return e;
}

static int after_stop(Engine *e, int status) {
    Host *host = e->host;
    const double reach = e->v[0] + instant_at(e, e->v[0]);
    e->instants++;
    while (status == STOPPED && host->taken < host->grid_size && host->grid[host->taken] <= reach) take_row(e);
    return status;
}

EXPORTED int shoal_sow(Engine *e) {
    return shoal_seed(e);
}

/* These two follow shoal_sow. The first only finds the initial values. */
EXPORTED int shoal_meet_starts(Engine *e) {
    return find_initial_values(e);
}

EXPORTED int shoal_set_off(Engine *e) {
    if (shoal_initialise(e)) return FAILED;
    const int status = shoal_begin(e);
    if (status) return after_stop(e, status);
    choose_first(e);
    return PAUSED;
}

/* Goes on for about `budget` rounds of work. Returns PAUSED unless the run has ended. */
EXPORTED int shoal_go_on(Engine *e, double budget) {
    Host *host = e->host;
    e->budget = budget;
    while (host->taken < host->grid_size) {
        const int status = shoal_run_to(e, smaller(host->grid[host->taken], e->settings.stop));
        if (status) return status == PAUSED ? PAUSED : after_stop(e, status);
        take_row(e);
        if (e->budget-- <= 0) return PAUSED;
    }
    return shoal_run_to(e, e->settings.stop);
}

/* The time that the run has got to. */
EXPORTED double shoal_time(const Engine *e) {
    return e->is_paused ? e->kept[0] : e->v[0];
}

/* Leaves the solution at that time in the vector. */
EXPORTED void shoal_close(Host *host) {
    if (host->engine->is_paused) go_back(host->engine);
    close_sundials(host);
}
