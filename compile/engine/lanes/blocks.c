/* ---- LU factors of a block-diagonal matrix, with one block in each lane ----
 *
 * Pivots are on the diagonal, in an order fixed by blocks.py. That may lose digits, which does no harm: the factors only
 * precondition GMRES, and that measures the true residual.
 */

/* Bundles in one part for a thread. */
#define BUNDLES_A_PART 16

/* As many blocks of one pattern as there are lanes. Each field is where its numbers start in a table of Blocks. */
typedef struct {
    int pattern, entry, unknown;
} Bundle;

typedef struct {
    int count;
    const Bundle *bundles;
    const int *patterns; /* each its size, then where its rows start, where their diagonals are, and the columns */
    const int *taken;    /* for each entry and lane, a nonzero of the Jacobian, or -1 */
    const int *unknowns; /* for each row and lane */
    LooseLanes *factors; /* for each entry. The diagonal has the inverses of the pivots */
} Blocks;

typedef struct {
    const Blocks *blocks;
    const double *given;
    double *out;
    double number;
    int is_singular;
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

static int end_of_part(const Blocks *blocks, int part) {
    return (part + 1) * BUNDLES_A_PART < blocks->count ? (part + 1) * BUNDLES_A_PART : blocks->count;
}

static void factorise_part(void *context, int part) {
    Task *task = context;
    const Blocks *blocks = task->blocks;
    const double *nonzeros = task->given;
    Lanes row[LARGEST_BLOCK], check = ALL(0.);
    for (int b = part * BUNDLES_A_PART; b < end_of_part(blocks, part); b++) {
        const Bundle *bundle = blocks->bundles + b;
        const Pattern p = pattern_of(blocks, bundle);
        const int *taken = blocks->taken + (size_t)bundle->entry * LANES;
        LooseLanes *factors = blocks->factors + bundle->entry;
        for (int i = 0; i < p.size; i++) {
#define NONZERO(lane) taken[lane] < 0 ? 0 : nonzeros[taken[lane]]
            for (int k = p.starts[i]; k < p.starts[i + 1]; k++, taken += LANES) row[p.columns[k]] = (Lanes){EACH(NONZERO)};
            row[i] -= task->number;
            for (int k = p.starts[i]; k < p.diagonal[i]; k++) {
                const int j = p.columns[k];
                const Lanes multiplier = row[j] *= factors[p.diagonal[j]];
                for (int u = p.diagonal[j] + 1; u < p.starts[j + 1]; u++) row[p.columns[u]] -= multiplier * factors[u];
            }
            row[i] = 1. / row[i];
            /* Zero times anything that is not finite is NaN. */
            check += 0. * row[i];
            for (int k = p.starts[i]; k < p.starts[i + 1]; k++) factors[k] = row[p.columns[k]];
        }
    }
    for (int lane = 0; lane < LANES; lane++)
        if (check[lane] != 0) __atomic_store_n(&task->is_singular, 1, __ATOMIC_RELAXED);
}

static void divide_part(void *context, int part) {
    const Task *task = context;
    const Blocks *blocks = task->blocks;
    const double *right = task->given;
    double *out = task->out;
    Lanes x[LARGEST_BLOCK];
    for (int b = part * BUNDLES_A_PART; b < end_of_part(blocks, part); b++) {
        const Bundle *bundle = blocks->bundles + b;
        const Pattern p = pattern_of(blocks, bundle);
        const int *unknowns = blocks->unknowns + (size_t)bundle->unknown * LANES;
        const LooseLanes *factors = blocks->factors + bundle->entry;
        for (int i = 0; i < p.size; i++) {
#define RIGHT(lane) right[unknowns[i * LANES + lane]]
            Lanes sum = task->number * (Lanes){EACH(RIGHT)};
            for (int k = p.starts[i]; k < p.diagonal[i]; k++) sum -= factors[k] * x[p.columns[k]];
            x[i] = sum;
        }
        for (int i = p.size - 1; i >= 0; i--) {
            Lanes sum = x[i];
            for (int k = p.diagonal[i] + 1; k < p.starts[i + 1]; k++) sum -= factors[k] * x[p.columns[k]];
            x[i] = sum * factors[p.diagonal[i]];
        }
#define PUT(lane) out[unknowns[i * LANES + lane]] = x[i][lane]
        for (int i = 0; i < p.size; i++) EACH(PUT);
    }
}

static int parts_of(const Blocks *blocks) {
    return (blocks->count + BUNDLES_A_PART - 1) / BUNDLES_A_PART;
}

/* Factorises the blocks of J - shift I. Returns whether that worked. */
int shoal_factorise_blocks(const Blocks *blocks, const double *nonzeros, double shift) {
    Task task = {blocks, nonzeros, NULL, shift, 0};
    shoal_share(factorise_part, &task, parts_of(blocks));
    return !task.is_singular;
}

/* `out`, which may be `right`, becomes `factor` times the solution. */
void shoal_divide_blocks(const Blocks *blocks, const double *right, double factor, double *out) {
    Task task = {blocks, right, out, factor, 0};
    shoal_share(divide_part, &task, parts_of(blocks));
}
