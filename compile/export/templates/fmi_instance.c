/* ---- FMI 3.0 for Model Exchange: an instance, its states, its log, and saved copies of it ---- */

enum { INSTANTIATED = 1, INITIALISING = 2, IN_EVENT = 4, CONTINUOUS = 8, TERMINATED = 16 };
#define RUNNING (IN_EVENT | CONTINUOUS)
#define READY (INITIALISING | RUNNING | TERMINATED)

#define MESSAGE_ROOM 1024

/* By status. description.py lists the same names. */
static const char *const categories[] = {"", "logStatusWarning", "logStatusDiscard", "logStatusError"};

/* All that fmi3GetFMUState saves. */
typedef struct {
    char token[sizeof token];
    double storage[STORAGE];
    double computed[COMPUTED + 1];
    double nominals[EXPOSED + 1]; /* as they were after the last event */
    double stop;         /* or infinity */
    double entered;      /* the importer's time at the last event */
    double last_instant; /* the engine's, which may be a little later */
    int phase;
    int solved, evaluated, differentiated; /* what is up to date */
    int jumped;                            /* something was set within the present event */
} Snapshot;

typedef struct {
    Snapshot now;
    fmi3InstanceEnvironment environment;
    fmi3LogMessageCallback log;
    int logs[fmi3Error], logs_at_first; /* by status. Errors are always logged */
    int warned;                         /* since the present call began */
    double slopes[SLOPES + 1], start_slopes[START_SLOPES + 1], direction[LEAVES];
} Instance;

static void log_message(const Instance *i, fmi3Status status, const char *message) {
    char escaped[2 * MESSAGE_ROOM];
    size_t length = 0;
    if (!i->log || (status < fmi3Error && !i->logs[status])) return;
    /* A single # would start a value reference. */
    for (; *message && length + 2 < sizeof escaped; message++) {
        if (*message == '#') escaped[length++] = '#';
        escaped[length++] = *message;
    }
    escaped[length] = 0;
    i->log(i->environment, status, categories[status], escaped);
}

/* An error ends the simulation. Before that has begun nothing can have been spoilt, and the instance stays usable. */
static fmi3Status complain(Instance *i, fmi3Status status, const char *message) {
    if (!i) return status;
    log_message(i, status, message);
    if (status == fmi3Error && i->now.phase != INSTANTIATED) i->now.phase = TERMINATED;
    return status;
}

static fmi3Status complain_of(Instance *i, fmi3Status status, const Fault *fault) {
    char message[MESSAGE_ROOM];
    shoal_explain(fault, &words, message, MESSAGE_ROOM);
    return complain(i, status, message);
}

static void hear_warning(Engine *e, const Fault *warning) {
    Instance *i = e->host;
    i->warned = 1;
    complain_of(i, fmi3Warning, warning);
}

static Engine *engine_of(Instance *i) {
    return shoal_attach(i->now.storage, &model, 0);
}

static void take_over(Instance *i, Engine *e) {
    e->host = i;
    e->hooks.on_warning = hear_warning;
    i->now.differentiated = 0;
}

static fmi3Status success(Instance *i) {
    const int warned = i->warned;
    i->warned = 0;
    return warned ? fmi3Warning : fmi3OK;
}

/* A point at which the equations cannot be evaluated is an error, unless the importer can try a shorter step. */
static fmi3Status bad_point(const Instance *i) {
    return i->now.phase == CONTINUOUS ? fmi3Discard : fmi3Error;
}

static fmi3Status failure(Instance *i) {
    return complain_of(i, bad_point(i), &engine_of(i)->fault);
}

/* Whether a call is allowed. If it is not, that has been logged. */
static int allows(Instance *i, int phases) {
    if (i && (i->now.phase & phases)) return 1;
    complain(i, fmi3Error, "This function cannot be called in the present state of the FMU.");
    return 0;
}

static int fits(Instance *i, size_t given, size_t expected) {
    if (given != expected) complain(i, fmi3Error, "An array has the wrong length.");
    return given == expected;
}

static void renew(Instance *i) {
    memset(&i->now, 0, sizeof i->now);
    memcpy(i->now.token, token, sizeof token);
    take_over(i, shoal_reset(i->now.storage, &model));
    i->now.phase = INSTANTIATED;
    i->logs[fmi3Warning] = i->logs[fmi3Discard] = i->logs_at_first;
    i->warned = 0;
}

const char *fmi3GetVersion(void) {
    return fmi3Version;
}

fmi3Status fmi3SetDebugLogging(fmi3Instance instance, fmi3Boolean on, size_t count, const fmi3String names[]) {
    Instance *i = instance;
    if (!i) return fmi3Error;
    if (!count) i->logs[fmi3Warning] = i->logs[fmi3Discard] = on;
    for (size_t k = 0; k < count; k++) {
        int status = fmi3Error;
        while (status >= fmi3Warning && !(names && names[k] && !strcmp(names[k], categories[status]))) status--;
        if (status < fmi3Warning) return complain(i, fmi3Error, "There is no such log category.");
        if (status < fmi3Error) i->logs[status] = on;
    }
    return fmi3OK;
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String given_token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging, fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback logger) {
    const int matches = given_token && !strcmp(given_token, token);
    Instance *i = matches ? malloc(sizeof *i) : NULL;
    if (i) {
        i->environment = environment;
        i->log = logger;
        i->logs_at_first = logging;
        renew(i);
    } else if (logger) {
        const char *reason = matches ? "Out of memory." : "The instantiation token is wrong.";
        logger(environment, fmi3Error, categories[fmi3Error], reason);
    }
    return i;
}

void fmi3FreeInstance(fmi3Instance instance) {
    free(instance);
}

fmi3Status fmi3Reset(fmi3Instance instance) {
    if (!instance) return fmi3Error;
    renew(instance);
    return fmi3OK;
}

static fmi3Status store(Instance *i, const void *source, fmi3FMUState *state) {
    if (!*state) *state = malloc(sizeof(Snapshot));
    if (!*state) return complain(i, fmi3Error, "Out of memory.");
    memcpy(*state, source, sizeof(Snapshot));
    return fmi3OK;
}

fmi3Status fmi3GetFMUState(fmi3Instance instance, fmi3FMUState *state) {
    Instance *i = instance;
    return i && state ? store(i, &i->now, state) : complain(i, fmi3Error, "There is no place for the state.");
}

fmi3Status fmi3SetFMUState(fmi3Instance instance, fmi3FMUState state) {
    Instance *i = instance;
    if (!i || !state) return complain(i, fmi3Error, "There is no state to set.");
    memcpy(&i->now, state, sizeof(Snapshot));
    /* It may come from another instance, or another process. */
    take_over(i, shoal_attach(i->now.storage, &model, 1));
    return fmi3OK;
}

fmi3Status fmi3FreeFMUState(fmi3Instance instance, fmi3FMUState *state) {
    if (state) {
        free(*state);
        *state = NULL;
    }
    return fmi3OK;
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance instance, fmi3FMUState state, size_t *size) {
    *size = sizeof(Snapshot);
    return fmi3OK;
}

fmi3Status fmi3SerializeFMUState(fmi3Instance instance, fmi3FMUState state, fmi3Byte bytes[], size_t size) {
    if (!state || size < sizeof(Snapshot)) return complain(instance, fmi3Error, "There is no state, or no room for it.");
    memcpy(bytes, state, sizeof(Snapshot));
    return fmi3OK;
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance instance, const fmi3Byte bytes[], size_t size, fmi3FMUState *state) {
    if (size != sizeof(Snapshot) || memcmp(bytes, token, sizeof token))
        return complain(instance, fmi3Error, "These bytes are not a state of this FMU.");
    *state = NULL;
    return store(instance, bytes, state);
}
