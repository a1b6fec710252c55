/* ---- LU factors of a block-diagonal matrix, with one block in each lane ----
 *
 * Pivots are on the diagonal, in an order fixed by blocks.py. That may lose digits, which does no harm: the factors only
 * precondition GMRES, and that measures the true residual. For the same reason they are stored as floats, which halves
 * what each solve reads.
 */

/* The fewest bundles in one part for a thread. */
#define BUNDLES_A_PART 16
/* Bundles of one pattern that are solved side by side, as each row waits for those before it. */
#define ABREAST 4

typedef float Factor __attribute__((vector_size(4 * LANES)));
#if LANES == 8 && defined(__AVX512F__) && !defined(__clang__)
/* gcc would convert each half by itself. */
#define WIDEN(factor) __builtin_ia32_cvtps2pd512_mask(factor, ALL(0.), -1, 4)
#elif LANES == 4 && defined(__AVX__) && !defined(__clang__)
#define WIDEN(factor) __builtin_ia32_cvtps2pd256(factor)
#else
#define WIDEN(factor) __builtin_convertvector(factor, Lanes)
#endif

/* As many blocks of one pattern as there are lanes. Each field is where its numbers start in a table of Blocks. */
typedef struct {
    int pattern, entry, unknown;
    int is_plain; /* in every row, the unknowns of its lanes follow each other */
} Bundle;

typedef struct {
    int count;
    const Bundle *bundles;
    const int *patterns; /* each its size, then where its rows start, where their diagonals are, and the columns */
    const int *taken;    /* for each entry and lane, a nonzero of the Jacobian, or -1 */
    const int *unknowns; /* for each row and lane */
    Factor *factors;     /* for each entry. The diagonal has the inverses of the pivots */
} Blocks;

typedef struct {
    const Blocks *blocks;
    const double *given;
    double *out;
    double number;
    const double *weights;
    int is_singular;
    double sums[MOST_PARTS];
} Task;

typedef struct {
    int size;
    const int *starts, *diagonal, *columns;
} Pattern;

static Pattern pattern_of(const Blocks *blocks, const Bundle *bundle) {
    const int *numbers = blocks->patterns + bundle->pattern, size = numbers[0];
    const Pattern pattern = {size, numbers + 1, numbers + size + 2, numbers + 2 * size + 2};
    return pattern;
}

static int start_of_part(const Blocks *blocks, int part) {
    const int start = part * BUNDLES_A_PART * (1 + blocks->count / (BUNDLES_A_PART * MOST_PARTS));
    return start < blocks->count ? start : blocks->count;
}

static int parts_of(const Blocks *blocks) {
    return 1 + (blocks->count - 1) / start_of_part(blocks, 1);
}

static void factorise_part(void *context, int part) {
    Task *task = context;
    const Blocks *blocks = task->blocks;
    const double *nonzeros = task->given;
    Lanes row[LARGEST_BLOCK], check = ALL(0.);
    for (int b = start_of_part(blocks, part), end = start_of_part(blocks, part + 1); b < end; b++) {
        const Bundle *bundle = blocks->bundles + b;
        const Pattern p = pattern_of(blocks, bundle);
        const int *taken = blocks->taken + (size_t)bundle->entry * LANES;
        Factor *factors = blocks->factors + bundle->entry;
        for (int i = 0; i < p.size; i++) {
#define NONZERO(lane) taken[lane] < 0 ? 0 : nonzeros[taken[lane]]
            for (int k = p.starts[i]; k < p.starts[i + 1]; k++, taken += LANES) row[p.columns[k]] = (Lanes){EACH(NONZERO)};
            row[i] -= task->number;
            for (int k = p.starts[i]; k < p.diagonal[i]; k++) {
                const int j = p.columns[k];
                const Lanes multiplier = row[j] *= WIDEN(factors[p.diagonal[j]]);
                for (int u = p.diagonal[j] + 1; u < p.starts[j + 1]; u++) row[p.columns[u]] -= multiplier * WIDEN(factors[u]);
            }
            row[i] = 1. / row[i];
            for (int k = p.starts[i]; k < p.starts[i + 1]; k++) {
                factors[k] = __builtin_convertvector(row[p.columns[k]], Factor);
                /* Zero times anything that is not finite is NaN. */
                check += 0. * WIDEN(factors[k]);
            }
            check += 0. / WIDEN(factors[p.diagonal[i]]);
        }
    }
    for (int lane = 0; lane < LANES; lane++)
        if (check[lane] != 0) __atomic_store_n(&task->is_singular, 1, __ATOMIC_RELAXED);
}

static Lanes plain_at(const double *first) {
    return *(const LooseLanes *)first;
}

static Lanes row_of(const double *vector, const int *unknowns, int is_plain) {
#define ENTRY(lane) vector[unknowns[lane]]
    return is_plain ? plain_at(vector + *unknowns) : (Lanes){EACH(ENTRY)};
}

/* Solves `count` bundles of one pattern, which follow each other in the tables. Returns their weighted squares. */
static inline __attribute__((always_inline)) Lanes divide_abreast(const Task *task, const Bundle *first, int count, int is_plain) {
    const Pattern p = pattern_of(task->blocks, first);
    const int *unknowns = task->blocks->unknowns + (size_t)first->unknown * LANES, entries = p.starts[p.size];
    const Factor *factors = task->blocks->factors + first->entry;
    const double *right = task->given, *weights = task->weights, number = task->number;
    double *out = task->out;
    Lanes x[LARGEST_BLOCK * ABREAST], sums[ABREAST], squares = ALL(0.);
#define ALL_ABREAST _Pragma("GCC unroll 4") for (int b = 0; b < count; b++)
#define UNKNOWNS (unknowns + (b * p.size + i) * LANES)
#define FACTOR(k) WIDEN(factors[b * entries + (k)])
    for (int i = 0; i < p.size; i++) {
        ALL_ABREAST sums[b] = number * row_of(right, UNKNOWNS, is_plain);
        for (int k = p.starts[i]; k < p.diagonal[i]; k++) ALL_ABREAST sums[b] -= FACTOR(k) * x[p.columns[k] * count + b];
        ALL_ABREAST x[i * count + b] = sums[b];
    }
    for (int i = p.size - 1; i >= 0; i--) {
        ALL_ABREAST sums[b] = x[i * count + b];
        for (int k = p.diagonal[i] + 1; k < p.starts[i + 1]; k++) ALL_ABREAST sums[b] -= FACTOR(k) * x[p.columns[k] * count + b];
        ALL_ABREAST {
            const Lanes value = x[i * count + b] = sums[b] * FACTOR(p.diagonal[i]);
#define PUT(lane) out[UNKNOWNS[lane]] = value[lane]
            if (is_plain) *(LooseLanes *)(out + *UNKNOWNS) = value;
            else EACH(PUT);
            sums[b] = weights ? value * row_of(weights, UNKNOWNS, is_plain) : ALL(0.);
            sums[b] *= sums[b];
        }
        for (int b = 1; b < count; b++) sums[0] += sums[b];
        squares += sums[0];
    }
    return squares;
}

static void divide_part(void *context, int part) {
    Task *task = context;
    const Bundle *bundle = task->blocks->bundles + start_of_part(task->blocks, part);
    const Bundle *end = task->blocks->bundles + start_of_part(task->blocks, part + 1);
    Lanes squares = ALL(0.);
    while (bundle < end) {
        int alike = 0;
        for (; alike < ABREAST && bundle + alike < end; alike++)
            if (!bundle[alike].is_plain || bundle[alike].pattern != bundle->pattern) break;
        if (alike == ABREAST) squares += divide_abreast(task, bundle, ABREAST, 1);
        else squares += divide_abreast(task, bundle, 1, bundle->is_plain);
        bundle += alike == ABREAST ? ABREAST : 1;
    }
    task->sums[part] = sum_of_lanes(squares);
}

/* Factorises the blocks of J - shift I. Returns whether that worked. */
int shoal_factorise_blocks(const Blocks *blocks, const double *nonzeros, double shift) {
    Task task = {blocks, nonzeros, NULL, shift, NULL, 0, {0}};
    shoal_share(factorise_part, &task, parts_of(blocks));
    return !task.is_singular;
}

/* `out`, which may be `right`, becomes `factor` times the solution. With `weights`, returns about the sum of its weighted
 * squares: a block that fills up a bundle counts more than once. */
double shoal_divide_blocks(const Blocks *blocks, const double *right, double factor, double *out, const double *weights) {
    Task task = {blocks, right, out, factor, weights, 0, {0}};
    double sum = 0;
    shoal_share(divide_part, &task, parts_of(blocks));
    for (int part = 0; part < parts_of(blocks); part++) sum += task.sums[part];
    return sum;
}
