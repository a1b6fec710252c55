/* ---- GMRES for the Newton iteration of CVODES, in few passes over the vectors (Saad's flexible form, 1993) ----
 *
 * It solves (I - gamma J) x = b. The blocks precondition from the right, so that the true residual is measured, and
 * J z is a difference of rates. All lengths are weighted, as those of the error test are.
 */

/* Below this part of a vector's square, what Pythagoras leaves of it may be rounding. */
#define LEAST_REMAINDER 1e-10

/* The directions v, of which b is the first, are not scaled to length 1. Each z solves the blocks for its v. */
typedef struct {
    const Newton *newton;
    long part_length;
    int newest;
    double *v[MOST_DIRECTIONS + 1], *z[MOST_DIRECTIONS];
    double factor, shares[MOST_DIRECTIONS + 1];
    double sums[MOST_PARTS][MOST_DIRECTIONS + 1];
} Search;

#define INLINE static inline __attribute__((always_inline))

/* The first `count` lanes from an entry on. The others read as zero, and are not written. */
INLINE Lanes get(const double *from, long count) {
    Lanes value = ALL(0.);
    if (count == LANES) return *(const LooseLanes *)from;
    for (int lane = 0; lane < count; lane++) value[lane] = from[lane];
    return value;
}

INLINE void put(double *to, Lanes value, long count) {
    if (count == LANES) *(LooseLanes *)to = value;
    else for (int lane = 0; lane < count; lane++) to[lane] = value[lane];
}

/* A pass does `STEP` on each vector of lanes of its part. That adds to the first `sum_count` of the sums. The first few
 * directions, which are all that most solves need, each get a loop of their own with the sums in registers. */
#define PASS(name, STEP, sum_count)                                                                        \
    INLINE void name##_with(Search *search, int part, int newest) {                                        \
        const Newton newton = *search->newton;                                                             \
        const long last = (part + 1) * search->part_length, end = last < newton.size ? last : newton.size; \
        Lanes sums[MOST_DIRECTIONS + 1];                                                                   \
        long k = part * search->part_length;                                                               \
        EACH_OF(sum_count) sums[j] = ALL(0.);                                                              \
        for (; k + LANES <= end; k += LANES) STEP(search, &newton, newest, k, LANES, sums);                \
        if (k < end) STEP(search, &newton, newest, k, end - k, sums);                                      \
        EACH_OF(sum_count) search->sums[part][j] = sum_of_lanes(sums[j]);                                  \
    }
#define FOR_ANY(name)                                            \
    static void name(void *context, int part) {                  \
        name##_with(context, part, ((Search *)context)->newest); \
    }
#define FOR_EACH_OF_FEW(name)                                             \
    static void name(void *context, int part) {                           \
        switch (((Search *)context)->newest) {                            \
        case 1: name##_with(context, part, 1); break;                     \
        case 2: name##_with(context, part, 2); break;                     \
        case 3: name##_with(context, part, 3); break;                     \
        default: name##_with(context, part, ((Search *)context)->newest); \
        }                                                                 \
    }
#define EACH_OF(count) _Pragma("GCC unroll 4") for (int j = 0; j < (count); j++)
#define STEP_OF(name) INLINE void name(const Search *search, const Newton *newton, int newest, long k, long count, Lanes *sums)
#define AT_K(vector) get((vector) + k, count)

STEP_OF(move_step) {
    put(newton->point + k, AT_K(newton->y) + search->factor * AT_K(search->z[newest]), count);
}

/* Turns the rates at the moved point into the next direction, and takes its product with itself and all before it. */
STEP_OF(multiply_step) {
    const Lanes next = AT_K(search->z[newest - 1]) - search->factor * (AT_K(search->v[newest]) - AT_K(newton->rates));
    const Lanes weights = AT_K(newton->weights), weighted = next * weights * weights;
    put(search->v[newest] + k, next, count);
    EACH_OF(newest) sums[j] += weighted * AT_K(search->v[j]);
    sums[newest] += weighted * next;
}

STEP_OF(straighten_step) {
    Lanes next = AT_K(search->v[newest]);
    EACH_OF(newest) next -= search->shares[j] * AT_K(search->v[j]);
    put(search->v[newest] + k, next, count);
    next *= AT_K(newton->weights);
    sums[0] += next * next;
}

PASS(move, move_step, 0)
PASS(multiply, multiply_step, newest + 1)
PASS(straighten, straighten_step, 1)
FOR_ANY(move)
FOR_EACH_OF_FEW(multiply)
FOR_EACH_OF_FEW(straighten)

/* Leaves the first `sum_count` sums over all parts in those of the first. */
static const double *go_over(Search *search, Job pass, int sum_count) {
    const int parts = (int)((search->newton->size + search->part_length - 1) / search->part_length);
    shoal_share(pass, search, parts);
    for (int part = 1; part < parts; part++)
        for (int j = 0; j < sum_count; j++) search->sums[0][j] += search->sums[part][j];
    return search->sums[0];
}

/* Writes the direction after `used` others, as it is before they are taken out of it, and the products with them into
 * `column`. Returns the square of its length, which is not finite if the rates are not. */
static double next_direction(Search *search, int used, const double *lengths, double *column) {
    const Newton *newton = search->newton;
    const double scale = -newton->shift / lengths[used];
    const double square = shoal_divide_blocks(newton->blocks, search->v[used], scale, search->z[used], newton->weights);
    /* A move of one tolerance, as a root mean square. */
    const double move_by = sqrt((double)newton->size / square);
    if (!(move_by > 0 && move_by < INFINITY)) return NAN;
    search->newest = used;
    search->factor = move_by;
    go_over(search, move, 0);
    newton->find_rates(newton->engine, search->v[used + 1]);
    search->newest = used + 1;
    search->factor = newton->gamma / move_by;
    const double *products = go_over(search, multiply, used + 2);
    for (int j = 0; j <= used; j++) column[j] = products[j] / lengths[j];
    return products[used + 1];
}

/* If it returns SOLVED, the operations that replace b by x are in the queue of vectors.c. */
int shoal_solve_newton(Newton *newton, double *b) {
    double triangle[MOST_DIRECTIONS][MOST_DIRECTIONS], cosines[MOST_DIRECTIONS], sines[MOST_DIRECTIONS];
    double lengths[MOST_DIRECTIONS + 1], right[MOST_DIRECTIONS + 1];
    const double enough = newton->tolerance * sqrt((double)newton->size);
    Search search;
    search.newton = newton;
    search.part_length = part_length_of(newton->size);
    search.v[0] = b;
    for (int j = 0; j < MOST_DIRECTIONS; j++) {
        search.v[j + 1] = newton->room + 2 * j * newton->apart;
        search.z[j] = search.v[j + 1] + newton->apart;
    }
    right[0] = lengths[0] = sqrt(work_off(enqueue(WEIGHTED_SQUARES, newton->size, 0, b, 0, newton->weights, NULL)));
    if (right[0] <= enough) return NEGLIGIBLE;

    int used = 0;
    for (; !(fabs(right[used]) <= enough); used++) {
        if (used == MOST_DIRECTIONS) return UNSOLVED;
        double *column = triangle[used];
        const double square = next_direction(&search, used, lengths, column);
        double remainder = square;
        if (!(square < INFINITY)) return NOT_FINITE;
        newton->iterations++;
        for (int j = 0; j <= used; j++) {
            search.shares[j] = column[j] / lengths[j];
            remainder -= column[j] * column[j];
        }
        for (int j = 0; j < used; j++) {
            const double upper = column[j];
            column[j] = cosines[j] * upper + sines[j] * column[j + 1];
            column[j + 1] = cosines[j] * column[j + 1] - sines[j] * upper;
        }
        /* The last direction is never used, so its length alone is needed, and Pythagoras gives that without a pass. */
        double length = sqrt(fmax(remainder, LEAST_REMAINDER * square));
        if (fabs(right[used]) * length > enough * hypot(column[used], length)) length = sqrt(*go_over(&search, straighten, 1));
        const double pivot = hypot(column[used], length);
        if (!(pivot > 0)) return UNSOLVED;
        cosines[used] = column[used] / pivot;
        sines[used] = length / pivot;
        column[used] = pivot;
        lengths[used + 1] = length;
        right[used + 1] = -sines[used] * right[used];
        right[used] *= cosines[used];
    }
    for (int k = used - 1; k >= 0; k--) {
        const double share = right[k] / triangle[k][k];
        for (int j = 0; j < k; j++) right[j] -= share * triangle[k][j];
        enqueue(k == used - 1 ? SCALE : LINEAR_SUM, newton->size, share, search.z[k], 1, b, b);
    }
    return SOLVED;
}
