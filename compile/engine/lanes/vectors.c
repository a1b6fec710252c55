/* ---- SUNDIALS's vector operations, put off and then done together ----
 *
 * A step makes some eighty passes over vectors that are too long for the nearest cache. Each entry of a result needs
 * only the same entry of the arguments, so operations wait in a queue until a number is asked for. Then all of them are
 * done on one short tile after the other. Whoever reads or writes a vector's data must call shoal_flush first.
 */

#define TILE 256
#define MOST_QUEUED 48
/* A part is worth a thread from this length. Sums are taken part by part, so parts must not depend on the threads. */
#define LEAST_PART (16 * TILE)
#define MOST_PARTS 256

typedef struct {
    long length;
    int own_data;
    double *data;
} Content;

enum { LINEAR_SUM, SCALE, CONSTANT, PRODUCT, QUOTIENT, DOT, WEIGHTED_SQUARES };

typedef struct {
    int kind;
    double a, b;
    const double *x, *y;
    double *z;
} Operation;

typedef struct {
    int count;
    long length, part_length;
    Operation operations[MOST_QUEUED];
    double sums[MOST_PARTS];
} Queue;

/* A run stays on its thread, and leaves nothing queued when it returns. */
static __thread Queue queue;

#define AT(vector) (*(LooseLanes *)((vector) + k))
#define ONE(vector) ((vector)[k])
#define SQUARE(value) ((value) * (value))
#define OVER_TILE(STATEMENT)                                \
    for (; k + LANES <= end; k += LANES) STATEMENT(AT, sums); \
    for (; k < end; k++) STATEMENT(ONE, sum);               \
    break
#define DO_LINEAR_SUM(GET, total) GET(z) = a * GET(x) + b * GET(y)
#define DO_SCALE(GET, total) GET(z) = a * GET(x)
#define DO_CONSTANT(GET, total) GET(z) = a + total
#define DO_PRODUCT(GET, total) GET(z) = GET(x) * GET(y)
#define DO_QUOTIENT(GET, total) GET(z) = GET(x) / GET(y)
#define DO_DOT(GET, total) total += GET(x) * GET(y)
#define DO_WEIGHTED_SQUARES(GET, total) total += SQUARE(GET(x) * GET(y))

/* Returns the sum, for an operation that has one. */
static double on_tile(const Operation *operation, long k, long end) {
    const double a = operation->a, b = operation->b, *x = operation->x, *y = operation->y;
    double *z = operation->z, sum = 0;
    Lanes sums = ALL(0.);
    switch (operation->kind) {
    case LINEAR_SUM: OVER_TILE(DO_LINEAR_SUM);
    case SCALE: OVER_TILE(DO_SCALE);
    case CONSTANT: OVER_TILE(DO_CONSTANT);
    case PRODUCT: OVER_TILE(DO_PRODUCT);
    case QUOTIENT: OVER_TILE(DO_QUOTIENT);
    case DOT: OVER_TILE(DO_DOT);
    case WEIGHTED_SQUARES: OVER_TILE(DO_WEIGHTED_SQUARES);
    }
    for (int lane = 0; !z && lane < LANES; lane++) sum += sums[lane];
    return sum;
}

static void on_part(void *context, int part) {
    Queue *q = context;
    const long first = part * q->part_length, end = first + q->part_length < q->length ? first + q->part_length : q->length;
    double sum = 0;
    for (long k = first; k < end; k += TILE)
        for (int j = 0; j < q->count; j++) sum += on_tile(q->operations + j, k, k + TILE < end ? k + TILE : end);
    q->sums[part] = sum;
}

/* Returns the sum of the last operation. */
static double work_off(Queue *q) {
    const long tiles_a_part = q->length / (TILE * MOST_PARTS) + 1;
    double sum = 0;
    q->part_length = tiles_a_part * TILE > LEAST_PART ? tiles_a_part * TILE : LEAST_PART;
    const int parts = (int)((q->length + q->part_length - 1) / q->part_length);
    shoal_share(on_part, q, parts);
    for (int part = 0; part < parts; part++) sum += q->sums[part];
    q->count = 0;
    return sum;
}

void shoal_flush(void) {
    if (queue.count) work_off(&queue);
}

static Content *content_of(void *vector) {
    return *(Content **)vector;
}

static Queue *put_off(int kind, double a, void *x, double b, void *y, void *z) {
    Queue *q = &queue;
    const long length = content_of(z ? z : x)->length;
    if (q->count == MOST_QUEUED || (q->count && q->length != length)) work_off(q);
    Operation *operation = q->operations + q->count++;
    operation->kind = kind;
    operation->a = a;
    operation->b = b;
    operation->x = x ? content_of(x)->data : NULL;
    operation->y = y ? content_of(y)->data : NULL;
    operation->z = z ? content_of(z)->data : NULL;
    q->length = length;
    return q;
}

static void linear_sum(double a, void *x, double b, void *y, void *z) {
    put_off(LINEAR_SUM, a, x, b, y, z);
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
    PLAIN(2, (void *a), (a))                                               /* destroy */                   \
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

#define DEFINE_RETURNING(k, type, parameters, arguments) \
    static type flushed_##k parameters {                 \
        shoal_flush();                                   \
        return ((type(*) parameters)originals[k])arguments; \
    }
#define DEFINE_PLAIN(k, parameters, arguments)       \
    static void flushed_##k parameters {             \
        shoal_flush();                               \
        ((void(*) parameters)originals[k]) arguments; \
    }
KEPT(DEFINE_RETURNING, DEFINE_PLAIN)

/* Data that start on a line of the cache are read twice as fast. SUNDIALS frees them as it does its own. */
static void *aligned(void *vector) {
#ifndef _WIN32
    void *data;
    if (vector && !posix_memalign(&data, CACHE_LINE, sizeof(double) * (size_t)content_of(vector)->length)) {
        free(content_of(vector)->data);
        content_of(vector)->data = data;
    }
#endif
    return vector;
}

static void *clone_aligned(void *vector) {
    return aligned(((void *(*)(void *))originals[0])(vector));
}

/* Takes over a new vector's operations. Their table follows its content, and its clones copy it. */
void shoal_adopt_vector(void *vector) {
    Function *operations = ((Function **)aligned(vector))[1];
    originals[0] = operations[0];
    operations[0] = (Function)clone_aligned;
#define WRAP(k, ...)              \
    originals[k] = operations[k]; \
    operations[k] = (Function)flushed_##k;
#define REPLACE(k, function) operations[k] = (Function)function;
    KEPT(WRAP, WRAP)
    OURS(REPLACE)
}
