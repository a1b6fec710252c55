/* ---- Runs one kernel over the rounds that rounds.c has written ----
 *
 * kernels.py defines INPUTS, OUTPUTS and FETCHES_AHEAD, and puts the kernel's statements in. A Batch has its Rounds in
 * place of `gather`.
 */

typedef void (*Job)(void *context, int part);
void (*shoal_share)(Job job, void *context, int parts);

/* The start of a round, as in rounds.c. */
enum { FOLLOWER, REPEATS, CODES };

/* Rounds of packets that a thread packs at a time. */
#define PACKINGS_A_PART 256
/* So many are packed in the time that the memory takes to answer. */
#define PACKINGS_AHEAD 4

typedef struct {
    int parts, sets, packings;
    const int *rounds, *starts; /* and where each part starts in them */
    const int *packed;          /* for each packing, the places of the packet in each lane, */
    const int *is_plain;        /* and whether those follow each other from lane to lane */
} Rounds;

typedef struct {
    const Rounds *rounds;
    const double *vector;
    double *out;
    Lanes *packets;
} Call;

/* To merge more than two numbers in a register takes longer than to store them. */
typedef double Pair __attribute__((vector_size(16), may_alias));

#define AIM(lane) *lane_##lane = base + groups[1 + lane]
#define GET(pair, even, odd) pairs[pair] = (Pair){lane_##even[place], lane_##odd[place]}
#define PUT(lane) lane_##lane[place] = value[lane]

/* Both return the end of the groups. */
static __attribute__((noinline)) const int *gather_groups(const int *groups, const double *base, Lanes *spares) {
    for (int count; (count = *groups); groups += 1 + LANES + count) {
        const double EACH(AIM);
        for (int k = 0; k < count; k++) {
            const long place = groups[1 + LANES + k];
            Pair *pairs = (Pair *)spares++;
            EACH_PAIR(GET);
        }
    }
    return groups + 1;
}

static __attribute__((noinline)) const int *scatter_groups(const int *groups, double *base, const Lanes *spares) {
    for (int count; (count = *groups); groups += 1 + LANES + count) {
        double EACH(AIM);
        for (int k = 0; k < count; k++) {
            const long place = groups[1 + LANES + k];
            const Lanes value = *spares++;
            EACH(PUT);
        }
    }
    return groups + 1;
}

#define UNROLLED _Pragma("GCC unroll 16")

/* Interleaving the two halves of the rows, once for each bit of a lane's number, turns rows into columns. */
static inline __attribute__((always_inline)) void transpose(Lanes *rows, Lanes *columns) {
    UNROLLED for (int bit = 1; bit < LANES; bit *= 2) {
        Lanes mixed[LANES];
        UNROLLED for (int k = 0; k < LANES / 2; k++) {
            mixed[2 * k] = LOW_HALVES(rows[k], rows[k + LANES / 2]);
            mixed[2 * k + 1] = HIGH_HALVES(rows[k], rows[k + LANES / 2]);
        }
        UNROLLED for (int k = 0; k < LANES; k++) rows[k] = mixed[k];
    }
    UNROLLED for (int k = 0; k < LANES; k++) columns[k] = rows[k];
}

/* Asks for what a packing will read and write, and for the places of a later one. */
static inline __attribute__((always_inline)) void fetch_packing(const Call *call, long packing) {
    const int *places = call->rounds->packed + packing * LANES * LANES;
    __builtin_prefetch(places + PACKINGS_AHEAD * LANES * LANES);
    for (int k = 0; k < LANES; k++) {
        __builtin_prefetch(call->vector + places[k]);
        __builtin_prefetch(call->packets + packing * LANES + k, 1);
    }
}

static void pack_part(void *context, int part) {
    const Call *call = context;
    const Rounds *rounds = call->rounds;
    const int end = (part + 1) * PACKINGS_A_PART < rounds->packings ? (part + 1) * PACKINGS_A_PART : rounds->packings;
    for (long packing = part * PACKINGS_A_PART; packing < end; packing++) {
        const int *places = rounds->packed + packing * LANES * LANES;
        Lanes *packets = call->packets + packing * LANES, rows[LANES];
        if (FETCHES_AHEAD && packing + 2 * PACKINGS_AHEAD < rounds->packings) fetch_packing(call, packing + PACKINGS_AHEAD);
        if (rounds->is_plain[packing]) {
            UNROLLED for (int k = 0; k < LANES; k++) rows[k] = *(const LooseLanes *)(call->vector + places[k]);
            transpose(rows, packets);
        } else {
            for (int k = 0; k < LANES * LANES; k++) ((double *)packets)[k] = call->vector[places[k]];
        }
    }
}

static __attribute__((noinline)) const int *unpack(const int *read, int sets, const Lanes *packets, Lanes *spares) {
    for (; sets; sets--, read += LANES, spares += LANES) {
        Lanes rows[LANES];
        UNROLLED for (int lane = 0; lane < LANES; lane++) rows[lane] = packets[read[lane]];
        transpose(rows, spares);
    }
    return read;
}

#if INPUTS + OUTPUTS <= MOST_IN_REGISTERS
/* A small kernel has a pointer for each column, which moves on from round to round. */
#define SET_OUT                                                                                \
    const double *from[INPUTS];                                                                \
    double *to[OUTPUTS];                                                                       \
    long strides[INPUTS + OUTPUTS];                                                            \
    UNROLLED for (int k = 0; k < INPUTS + OUTPUTS; k++) strides[k] = codes[k] < 0 ? 0 : LANES; \
    UNROLLED for (int k = 0; k < INPUTS; k++) from[k] = sources[codes[k] < 0] + codes[k];      \
    UNROLLED for (int k = 0; k < OUTPUTS; k++) to[k] = targets[codes[INPUTS + k] < 0] + codes[INPUTS + k]
#define MOVE_ON                                                      \
    UNROLLED for (int k = 0; k < INPUTS; k++) from[k] += strides[k]; \
    UNROLLED for (int k = 0; k < OUTPUTS; k++) to[k] += strides[INPUTS + k]
#define READ(k) *(const LooseLanes *)from[k]
#define WRITE(k, value) *(LooseLanes *)to[k] = value
#else
/* The columns of a large kernel are used out of order, which the processor cannot foresee. So each use asks for the same
 * column of the next round. That of a spare points at nothing, and asking for it does no harm. */
#define FETCH(base, column) (FETCHES_AHEAD ? __builtin_prefetch(base + next_codes[column]) : (void)0)
#define SET_OUT const double *const vector = call->vector, *const out = call->out
#define MOVE_ON sources[0] += LANES, targets[0] += LANES
#define READ(k) (FETCH(vector, k), *(const LooseLanes *)(sources[codes[k] < 0] + codes[k]))
#define WRITE(k, value) FETCH(out, INPUTS + k), *(LooseLanes *)(targets[codes[INPUTS + k] < 0] + codes[INPUTS + k]) = value
#endif

static void run_part(void *context, int part) {
    const Call *call = context;
    const int *next = call->rounds->rounds + call->rounds->starts[part];
    const int *end = call->rounds->rounds + call->rounds->starts[part + 1], sets = call->rounds->sets;
    Lanes x[INPUTS], y[OUTPUTS];
    while (next < end) {
        const int *codes = next + CODES, *next_codes = codes + next[FOLLOWER];
        const double *sources[] = {call->vector, (const double *)(x + INPUTS)};
        double *targets[] = {call->out, (double *)(y + OUTPUTS)};
        int repeats = next[REPEATS];
        next = codes + INPUTS + OUTPUTS;
        if (INPUTS >= LANES && sets) next = unpack(next, sets, call->packets, x);
        next = *next ? gather_groups(next, call->vector, x + sets * LANES) : next + 1;
        SET_OUT;
        for (; repeats; repeats--) {
            STATEMENTS
            MOVE_ON;
        }
        next = *next ? scatter_groups(next, call->out, y) : next + 1;
    }
}

void shoal_run0(const Batch *batch, const double *vector, double *out, double *work) {
    const Rounds *rounds = (const Rounds *)(const void *)batch->gather;
    Call call = {rounds, vector, out, (Lanes *)((char *)work + -(size_t)work % sizeof(Lanes))};
    if (INPUTS >= LANES && rounds->sets)
        shoal_share(pack_part, &call, (rounds->packings + PACKINGS_A_PART - 1) / PACKINGS_A_PART);
    if (rounds->parts == 1) run_part(&call, 0);
    else shoal_share(run_part, &call, rounds->parts);
}
