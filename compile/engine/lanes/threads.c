/* ---- One team of threads for the process, which shares out a loop ----
 *
 * A loop is cut into parts by its length alone, so no result depends on how many threads there are. Each thread has
 * its own stretch of the parts, whose data then stay in its cache, and takes others' only when it has finished those.
 * A caller never waits for a thread that is asleep or has no processor: it does that thread's parts itself.
 */

typedef void (*Job)(void *context, int part);

#if defined(_WIN32) || !defined(__GNUC__)

void shoal_set_threads(int count) {
    (void)count;
}

void shoal_share(Job job, void *context, int parts) {
    for (int part = 0; part < parts; part++) job(context, part);
}

#else

#include <pthread.h>
#include <sched.h>
#include <signal.h>

/* For fewer, moving the data to another core's cache costs more than that core saves. */
#define FEWEST_PARTS 8
/* Looks for work before a thread sleeps: a few tenths of a millisecond, which spans the gaps within a step. */
#define SPINS 20000
#define SPINS_A_YIELD 2000
#define STACK_BYTES (8 << 20)

#define LOAD(place) __atomic_load_n(&(place), __ATOMIC_SEQ_CST)
#define STORE(place, value) __atomic_store_n(&(place), value, __ATOMIC_SEQ_CST)
#define ADD(place, value) __atomic_add_fetch(&(place), value, __ATOMIC_SEQ_CST)
#define OWN_LINE __attribute__((aligned(128)))

/* The next part in the low half, and the end in the high half, so that one addition both takes and checks. */
typedef struct {
    long long span;
} OWN_LINE Stretch;

static struct {
    Stretch stretches[MOST_THREADS];
    OWN_LINE int left;
    OWN_LINE unsigned round;
    Job job;
    void *context;
    int wanted, started, sleeping, busy;
    pthread_mutex_t lock;
    pthread_cond_t wake;
} team = {.wanted = 1, .started = 1, .lock = PTHREAD_MUTEX_INITIALIZER, .wake = PTHREAD_COND_INITIALIZER};

static void rest(int spin) {
    if (spin % SPINS_A_YIELD == 0) sched_yield();
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#endif
}

static int has_part(long long span) {
    return (span & 0xffffffff) < span >> 32;
}

static void work(int own) {
    const int count = LOAD(team.started);
    int done = 0;
    for (int k = 0; k < count; k++) {
        Stretch *stretch = team.stretches + (own + k) % count;
        while (has_part(LOAD(stretch->span))) {
            const long long span = ADD(stretch->span, 1) - 1;
            if (!has_part(span)) break;
            /* The loop cannot end while a part is taken, so its job and context are this part's. */
            team.job(team.context, (int)(span & 0xffffffff));
            done++;
        }
    }
    if (done) ADD(team.left, -done);
}

static void *serve(void *number) {
    const int own = (int)(long)number;
    for (unsigned seen = 0;;) {
        for (int spin = 1; spin < SPINS && own < LOAD(team.wanted) && LOAD(team.round) == seen; spin++) rest(spin);
        if (LOAD(team.round) == seen) {
            pthread_mutex_lock(&team.lock);
            ADD(team.sleeping, 1);
            while (LOAD(team.round) == seen) pthread_cond_wait(&team.wake, &team.lock);
            ADD(team.sleeping, -1);
            pthread_mutex_unlock(&team.lock);
        }
        seen = LOAD(team.round);
        if (own < LOAD(team.wanted)) work(own);
    }
    return NULL;
}

/* Threads do not survive a fork. */
static void start_afresh(void) {
    for (int k = 0; k < MOST_THREADS; k++) team.stretches[k].span = 0;
    team.started = 1;
    team.sleeping = team.busy = 0;
    pthread_mutex_init(&team.lock, NULL);
    pthread_cond_init(&team.wake, NULL);
}

__attribute__((constructor)) static void prepare_for_forks(void) {
    pthread_atfork(NULL, NULL, start_afresh);
}

/* Signals are left to the program's own threads. If a thread cannot be had, the team stays as it is. */
static void recruit(void) {
    sigset_t all, before;
    pthread_attr_t attributes;
    pthread_t thread;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    while (team.started < LOAD(team.wanted)) {
        if (pthread_create(&thread, &attributes, serve, (void *)(long)team.started)) STORE(team.wanted, team.started);
        else ADD(team.started, 1);
    }
    pthread_attr_destroy(&attributes);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

void shoal_set_threads(int count) {
    STORE(team.wanted, count);
}

/* Calls `job` for each part, and returns when all are done. While one run has the team, others work alone. */
void shoal_share(Job job, void *context, int parts) {
    if (parts < FEWEST_PARTS || LOAD(team.wanted) < 2 || __atomic_exchange_n(&team.busy, 1, __ATOMIC_SEQ_CST)) {
        for (int part = 0; part < parts; part++) job(context, part);
        return;
    }
    if (team.started < LOAD(team.wanted)) recruit();
    const int wanted = LOAD(team.wanted);
    const long long count = wanted < team.started ? wanted : team.started;
    team.job = job;
    team.context = context;
    STORE(team.left, parts);
    for (int k = 0; k < count; k++) STORE(team.stretches[k].span, ((k + 1) * (long long)parts / count) << 32 | k * (long long)parts / count);
    ADD(team.round, 1);
    if (LOAD(team.sleeping)) {
        pthread_mutex_lock(&team.lock);
        pthread_cond_broadcast(&team.wake);
        pthread_mutex_unlock(&team.lock);
    }
    work(0);
    for (int spin = 1; LOAD(team.left); spin++) rest(spin);
    STORE(team.busy, 0);
}

#endif
