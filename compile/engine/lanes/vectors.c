/* ---- SUNDIALS's vector operations, put off and then done together ----
 *
 * A step makes some eighty passes over vectors that are too long for the nearest cache. Each entry of a result needs
 * only the same entry of the arguments, so operations wait in a queue until a number is asked for. Then all of them are
 * done on one short tile after the other. Whoever reads or writes a vector's data must call shoal_flush first.
 */

#ifdef __linux__
#include <sys/mman.h>
#endif

#define TILE 256
/* For vectors that outgrow all caches. Short tiles keep all of them streaming in at once. */
#define SHORT_TILE 64
#define MOST_QUEUED 48
#define MOST_TERMS 6
#define PAGE 4096
#define HUGE_PAGE (2 << 20)
/* Lines of the cache from one vector's place in a page to the next one's. Being odd, it comes to all places. */
#define STAGGER 23
/* A part is worth a thread from this length. Sums are taken part by part, so parts must not depend on the threads. */
#define LEAST_PART (16 * TILE)
#define MOST_PARTS 256
#define STRETCHES_A_PART 32

typedef struct {
    long length;
    int own_data;
    double *data;
} Content;

enum { LINEAR_SUM, PLAIN_SUM, PREDICTION, SCALE, POLYNOMIAL, CONSTANT, PRODUCT, QUOTIENT, WEIGHTS, DOT, WEIGHTED_SQUARES };

/* A polynomial in b has x as its highest coefficient, and then the `terms`. */
typedef struct {
    int kind, term_count;
    double a, b;
    const double *x, *y;
    double *z;
    const double *terms[MOST_TERMS];
} Operation;

typedef struct {
    int count;
    long length, part_length;
    Operation operations[MOST_QUEUED];
    double sums[MOST_PARTS];
} Queue;

/* A run stays on its thread, and leaves nothing queued when it returns. */
static __thread Queue queue;

#define UNROLLED _Pragma("GCC unroll 8")
#define AT(vector) (*(LooseLanes *)((vector) + k))
#define ONE(vector) ((vector)[k])
#define MAGNITUDE_AT(vector) (Lanes)((Bits)AT(vector) & ~SIGN)
#define MAGNITUDE_ONE(vector) fabs(ONE(vector))
#define SQUARE(value) ((value) * (value))
#define OVER_TILE(STATEMENT)                                  \
    for (; k + 2 * LANES <= end; k += LANES) {                \
        STATEMENT(AT, sums);                                  \
        k += LANES;                                           \
        STATEMENT(AT, other_sums);                            \
    }                                                         \
    for (; k + LANES <= end; k += LANES) STATEMENT(AT, sums); \
    for (; k < end; k++) STATEMENT(ONE, sum);                 \
    break
#define DO_LINEAR_SUM(GET, total) GET(z) = a * GET(x) + b * GET(y)
#define DO_PLAIN_SUM(GET, total) GET(z) = GET(x) + GET(y)
#define DO_PREDICTION(GET, total)                                                                       \
    do {                                                                                                \
        __typeof__(total) rows[MOST_TERMS];                                                             \
        UNROLLED for (int j = 0; j < MOST_TERMS; j++) rows[j] = GET(operation->terms[j]);               \
        UNROLLED for (int pass = 1; pass < MOST_TERMS; pass++)                                          \
            UNROLLED for (int j = MOST_TERMS - 1; j >= pass; j--) rows[j - 1] += rows[j];               \
        UNROLLED for (int j = 0; j < MOST_TERMS - 1; j++) GET((double *)operation->terms[j]) = rows[j]; \
    } while (0)
#define DO_SCALE(GET, total) GET(z) = a * GET(x)
#define DO_POLYNOMIAL(GET, total)                                                          \
    do {                                                                                   \
        __typeof__(total) value = GET(x);                                                  \
        for (int j = 0; j < term_count; j++) value = GET(operation->terms[j]) + b * value; \
        GET(z) = value;                                                                    \
    } while (0)
#define DO_CONSTANT(GET, total) GET(z) = a + total
#define DO_PRODUCT(GET, total) GET(z) = GET(x) * GET(y)
#define DO_QUOTIENT(GET, total) GET(z) = GET(x) / GET(y)
#define DO_WEIGHTS(GET, total) GET(z) = 1. / (GET(y) + a * MAGNITUDE_##GET(x))
#define DO_DOT(GET, total) total += GET(x) * GET(y)
#define DO_WEIGHTED_SQUARES(GET, total) total += SQUARE(GET(x) * GET(y))

static double sum_of_lanes(Lanes values) {
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += values[lane];
    return sum;
}

/* Returns the sum, for an operation that has one. */
static inline __attribute__((always_inline)) double on_tile(const Operation *operation, long k, long end) {
    const double a = operation->a, b = operation->b, *x = operation->x, *y = operation->y;
    const int term_count = operation->term_count;
    double *z = operation->z, sum = 0;
    Lanes sums = ALL(0.), other_sums = ALL(0.);
    switch (operation->kind) {
    case LINEAR_SUM: OVER_TILE(DO_LINEAR_SUM);
    case PLAIN_SUM: OVER_TILE(DO_PLAIN_SUM);
    case PREDICTION: OVER_TILE(DO_PREDICTION);
    case SCALE: OVER_TILE(DO_SCALE);
    case POLYNOMIAL: OVER_TILE(DO_POLYNOMIAL);
    case CONSTANT: OVER_TILE(DO_CONSTANT);
    case PRODUCT: OVER_TILE(DO_PRODUCT);
    case QUOTIENT: OVER_TILE(DO_QUOTIENT);
    case WEIGHTS: OVER_TILE(DO_WEIGHTS);
    case DOT: OVER_TILE(DO_DOT);
    case WEIGHTED_SQUARES: OVER_TILE(DO_WEIGHTED_SQUARES);
    }
    return z ? 0 : sum + sum_of_lanes(sums + other_sums);
}

static void on_part(void *context, int part) {
    Queue *q = context;
    const long first = part * q->part_length, end = first + q->part_length < q->length ? first + q->part_length : q->length;
    double sum = 0;
    const long tile = q->length > MOST_CACHED_UNKNOWNS ? SHORT_TILE : TILE;
    for (long k = first; k < end; k += tile)
        for (int j = 0; j < q->count; j++) sum += on_tile(q->operations + j, k, k + tile < end ? k + tile : end);
    q->sums[part] = sum;
}

static long part_length_of(long length) {
    const long tiles_a_part = length / (TILE * MOST_PARTS) + 1;
    return tiles_a_part * TILE > LEAST_PART ? tiles_a_part * TILE : LEAST_PART;
}

/* Returns the sum of the last operation. */
static double work_off(Queue *q) {
    double sum = 0;
    q->part_length = part_length_of(q->length);
    const int parts = (int)((q->length + q->part_length - 1) / q->part_length);
    shoal_share(on_part, q, parts);
    for (int part = 0; part < parts; part++) sum += q->sums[part];
    q->count = 0;
    return sum;
}

void shoal_flush(void) {
    if (queue.count) work_off(&queue);
}

/* Some stretches of a vector: each is its first entry and its end. */
typedef struct {
    const Queue *queue;
    const int *stretches;
    int count;
} Lines;

static void on_lines(void *context, int part) {
    const Lines *lines = context;
    const int end = (part + 1) * STRETCHES_A_PART < lines->count ? (part + 1) * STRETCHES_A_PART : lines->count;
    for (int j = 0; j < lines->queue->count; j++)
        for (int s = part * STRETCHES_A_PART; s < end; s++)
            on_tile(lines->queue->operations + j, lines->stretches[2 * s], lines->stretches[2 * s + 1]);
}

/* Does what is queued on these stretches alone. The other entries of its results keep what they held. */
void shoal_flush_lines(const int *stretches, int count) {
    Lines lines = {&queue, stretches, count};
    shoal_share(on_lines, &lines, (count + STRETCHES_A_PART - 1) / STRETCHES_A_PART);
    queue.count = 0;
}

static Content *content_of(void *vector) {
    return *(Content **)vector;
}

static Queue *enqueue(int kind, long length, double a, const double *x, double b, const double *y, double *z) {
    Queue *q = &queue;
    if (q->count == MOST_QUEUED || (q->count && q->length != length)) work_off(q);
    Operation *operation = q->operations + q->count++;
    operation->kind = kind;
    operation->term_count = 0;
    operation->a = a;
    operation->b = b;
    operation->x = x;
    operation->y = y;
    operation->z = z;
    q->length = length;
    return q;
}

static double *data_of(void *vector) {
    return vector ? content_of(vector)->data : NULL;
}

/* The same for SUNDIALS's vectors. */
static Queue *put_off(int kind, double a, void *x, double b, void *y, void *z) {
    return enqueue(kind, content_of(z ? z : x)->length, a, data_of(x), b, data_of(y), data_of(z));
}

/* The inverse tolerances of y. */
void shoal_weigh(void *y, double rtol, const double *atols, void *weights) {
    enqueue(WEIGHTS, content_of(y)->length, rtol, data_of(y), 0, atols, data_of(weights));
}

/* On all threads. Memory that is written for the first time takes longer to provide than to fill. */
void shoal_copy(double *to, const double *from, int count) {
    work_off(enqueue(SCALE, count, 1, from, 0, NULL, to));
}

/* SUNDIALS interpolates by Horner's rule: a copy into z, and then z = x + b z for each term. That becomes one pass. */
static int extends_polynomial(const double *x, double b, const double *z) {
    Operation *last = queue.operations + (queue.count ? queue.count - 1 : 0);
    if (!queue.count || last->z != z || x == z) return 0;
    const int is_copy = last->kind == SCALE && last->a == 1;
    if (!is_copy && !(last->kind == POLYNOMIAL && last->b == b && last->term_count < MOST_TERMS)) return 0;
    last->kind = POLYNOMIAL;
    last->b = b;
    last->terms[last->term_count++] = x;
    return 1;
}

/* At its highest order, 5, BDF predicts by 15 sums of the rows of its history, as in Pascal's triangle. If the queue ends
 * in those, they become one pass. */
static void join_prediction(Queue *q) {
    const int order = MOST_TERMS - 1, count = order * MOST_TERMS / 2;
    const double *rows[MOST_TERMS];
    if (q->count < count) return;
    Operation *first = q->operations + q->count - count;
    const Operation *next = first;
    rows[order] = first->y;
    for (int j = 0; j < order; j++) rows[order - 1 - j] = first[j].z;
    for (int pass = 1; pass <= order; pass++)
        for (int j = order; j >= pass; j--, next++)
            if (next->kind != PLAIN_SUM || next->x != rows[j - 1] || next->y != rows[j] || next->z != rows[j - 1]) return;
    for (int j = 0; j < MOST_TERMS; j++)
        for (int other = 0; other < j; other++)
            if (rows[other] == rows[j]) return;
    first->kind = PREDICTION;
    for (int j = 0; j < MOST_TERMS; j++) first->terms[j] = rows[j];
    q->count -= count - 1;
}

static void linear_sum(double a, void *x, double b, void *y, void *z) {
    if (a == 1 && y == z && extends_polynomial(content_of(x)->data, b, content_of(z)->data)) return;
    if (a == 1 && b == 1) join_prediction(put_off(PLAIN_SUM, a, x, b, y, z));
    else put_off(LINEAR_SUM, a, x, b, y, z);
}

static void set_constant(double c, void *z) {
    put_off(CONSTANT, c, NULL, 0, NULL, z);
}

static void product(void *x, void *y, void *z) {
    put_off(PRODUCT, 0, x, 0, y, z);
}

static void quotient(void *x, void *y, void *z) {
    put_off(QUOTIENT, 0, x, 0, y, z);
}

static void scale(double c, void *x, void *z) {
    put_off(SCALE, c, x, 0, NULL, z);
}

static double dot(void *x, void *y) {
    return work_off(put_off(DOT, 0, x, 0, y, NULL));
}

static double weighted_norm(void *x, void *weights) {
    return sqrt(work_off(put_off(WEIGHTED_SQUARES, 0, x, 0, weights, NULL)) / (double)content_of(x)->length);
}

/* SUNDIALS 2.6's table of operations, which tests/engine/test_lanes.py holds to this order. Those in OURS are put
 * off. The others are rare, and stay SUNDIALS's own, after a flush. Making a vector touches no data. */
typedef void (*Function)(void);
#define KEPT(RETURNING, PLAIN)                                                                             \
    RETURNING(4, double *, (void *a), (a))                                 /* the address of the data */   \
    PLAIN(5, (double *a, void *b), (a, b))                                 /* set that address */          \
    PLAIN(11, (void *a, void *b), (a, b))                                  /* magnitudes */                \
    PLAIN(12, (void *a, void *b), (a, b))                                  /* inverses */                  \
    PLAIN(13, (void *a, double b, void *c), (a, b, c))                     /* add a constant */            \
    RETURNING(15, double, (void *a), (a))                                  /* largest magnitude */         \
    RETURNING(17, double, (void *a, void *b, void *c), (a, b, c))          /* masked norm */               \
    RETURNING(18, double, (void *a), (a))                                  /* least entry */               \
    RETURNING(19, double, (void *a, void *b), (a, b))                      /* weighted length */           \
    RETURNING(20, double, (void *a), (a))                                  /* sum of magnitudes */         \
    PLAIN(21, (double a, void *b, void *c), (a, b, c))                     /* compare */                   \
    RETURNING(22, int, (void *a, void *b), (a, b))                         /* inverses, tested */          \
    RETURNING(23, int, (void *a, void *b, void *c), (a, b, c))             /* constraints */               \
    RETURNING(24, double, (void *a, void *b), (a, b))                      /* least quotient */
#define OURS(PUT) \
    PUT(6, linear_sum) PUT(7, set_constant) PUT(8, product) PUT(9, quotient) PUT(10, scale) PUT(14, dot) PUT(16, weighted_norm)

static Function originals[25];

#define DEFINE_RETURNING(k, type, parameters, arguments)    \
    static type flushed_##k parameters {                    \
        shoal_flush();                                      \
        return ((type(*) parameters)originals[k])arguments; \
    }
#define DEFINE_PLAIN(k, parameters, arguments)        \
    static void flushed_##k parameters {              \
        shoal_flush();                                \
        ((void(*) parameters)originals[k]) arguments; \
    }
KEPT(DEFINE_RETURNING, DEFINE_PLAIN)

/* In huge pages where it fills most of one, as finding small pages takes long, above all in a virtual machine. */
static char *allocated(size_t bytes) {
#ifdef MADV_HUGEPAGE
    void *block;
    const size_t whole = (bytes + HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE;
    if (4 * bytes > 3 * whole && !posix_memalign(&block, HUGE_PAGE, whole)) {
        madvise(block, whole, MADV_HUGEPAGE);
        return block;
    }
#endif
    return malloc(bytes);
}

/* Data that start on a line of the cache are read twice as fast. Long vectors would all start at the same place in a
 * page, and crowd each other out of the cache, so each gets another. What was allocated is noted before the data. */
static void *aligned(void *vector) {
    static __thread size_t turn;
    if (!vector) return NULL;
    Content *content = content_of(vector);
    char *block = allocated(sizeof(double) * (size_t)content->length + 2 * PAGE);
    if (!block) return vector;
    turn = (turn + STAGGER * CACHE_LINE) % PAGE;
    char *data = block + CACHE_LINE + (turn - (size_t)(block + CACHE_LINE)) % PAGE;
    ((char **)data)[-1] = block;
    free(content->data);
    content->data = (double *)data;
    content->own_data = 0;
    return vector;
}

static void destroy(void *vector) {
    shoal_flush();
    if (!content_of(vector)->own_data) free(((char **)content_of(vector)->data)[-1]);
    ((void (*)(void *))originals[2])(vector);
}

static void *clone_aligned(void *vector) {
    return aligned(((void *(*)(void *))originals[0])(vector));
}

/* Takes over a new vector's operations. Their table follows its content, and its clones copy it. */
void shoal_adopt_vector(void *vector) {
    Function *operations = ((Function **)aligned(vector))[1];
    originals[0] = operations[0];
    operations[0] = (Function)clone_aligned;
    originals[2] = operations[2];
    operations[2] = (Function)destroy;
#define WRAP(k, ...)              \
    originals[k] = operations[k]; \
    operations[k] = (Function)flushed_##k;
#define REPLACE(k, function) operations[k] = (Function)function;
    KEPT(WRAP, WRAP)
    OURS(REPLACE)
}
