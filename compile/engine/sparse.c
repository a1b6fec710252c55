/* ---- Sparse LU with threshold pivoting, in storage of a fixed size (Gilbert and Peierls, 1988) ----
 *
 * Column k of the factors is stored as its part of U, the pivot at middle[k], and its part of L.
 * `reals` has room for capacity + 2 size numbers, and `integers` for capacity + 8 size + 1.
 */

typedef struct {
    double *value, *x, *scale;
    int *index, *start, *middle, *step, *row, *visited, *found, *path, *cursor;
} Lu;

/* The largest multiplier that old pivots may give before new ones are chosen. */
#define LARGEST_MULTIPLIER 1e5

static Lu parts_of(const Matrix *a, const Factors *factors) {
    const int n = a->size;
    Lu f;
    f.value = factors->reals;
    f.x = f.value + a->capacity;
    f.scale = f.x + n;
    f.index = factors->integers;
    f.start = f.index + a->capacity;
    f.middle = f.start + n + 1;
    f.step = f.middle + n;
    f.row = f.step + n;
    f.visited = f.row + n;
    f.found = f.visited + n;
    f.path = f.found + n;
    f.cursor = f.path + n;
    return f;
}

static double entry(const Matrix *a, const double *nonzeros, const double *diagonal, int column, int k) {
    return (a->taken[k] < 0 ? 0 : nonzeros[a->taken[k]]) + (diagonal && a->rows[k] == column ? diagonal[column] : 0);
}

/* Puts the rows that a nonzero in `root` fills in, in the order of their elimination, before found[top]. */
static int reach(const Lu *f, int root, int k, int top) {
    int depth = 0;
    f->path[0] = root;
    while (depth >= 0) {
        const int row = f->path[depth], step = f->step[row];
        if (f->visited[row] != k) {
            f->visited[row] = k;
            f->cursor[depth] = step < 0 ? 0 : f->middle[step] + 1;
        }
        const int end = step < 0 ? 0 : f->start[step + 1];
        int next = f->cursor[depth];
        while (next < end && f->visited[f->index[next]] == k) next++;
        if (next < end) {
            f->cursor[depth++] = next + 1;
            f->path[depth] = f->index[next];
        } else {
            f->found[--top] = row;
            depth--;
        }
    }
    return top;
}

enum { FACTORED, SINGULAR, OVERFULL };

static int eliminate(const Matrix *a, const double *nonzeros, const double *diagonal, Lu f, double threshold) {
    const int n = a->size;
    int used = 0;
    for (int row = 0; row < n; row++) {
        f.x[row] = 0;
        f.step[row] = f.visited[row] = -1;
    }
    f.start[0] = 0;
    for (int k = 0; k < n; k++) {
        const int column = a->order[k];
        int top = n, pivot = -1;
        double largest = 0;
        for (int e = a->starts[column]; e < a->starts[column + 1]; e++) {
            const int row = a->rows[e];
            if (f.visited[row] != k) top = reach(&f, row, k, top);
            f.x[row] = f.scale[row] * entry(a, nonzeros, diagonal, column, e);
        }
        if (n - top > a->capacity - used) return OVERFULL;
        for (int p = top; p < n; p++) {
            const int row = f.found[p], step = f.step[row];
            const double value = f.x[row];
            if (step >= 0) {
                for (int e = f.middle[step] + 1; e < f.start[step + 1]; e++) f.x[f.index[e]] -= f.value[e] * value;
                f.index[used] = row;
                f.value[used++] = value;
            } else if (fabs(value) > largest) {
                largest = fabs(value);
                pivot = row;
            }
        }
        if (pivot < 0 || largest > DBL_MAX) return SINGULAR;
        if (f.step[a->pivots[column]] < 0 && fabs(f.x[a->pivots[column]]) > threshold * largest)
            pivot = a->pivots[column];
        const double inverse = 1 / f.x[pivot];
        f.step[pivot] = k;
        f.row[k] = pivot;
        f.middle[k] = used;
        f.value[used++] = inverse;
        for (int p = top; p < n; p++) {
            const int row = f.found[p];
            if (f.step[row] < 0) {
                f.index[used] = row;
                f.value[used++] = f.x[row] * inverse;
            }
            f.x[row] = 0;
        }
        f.start[k + 1] = used;
    }
    return FACTORED;
}

/* New numbers in the old pattern, which is three times as quick. Fails if an old pivot has become too small. */
static int eliminate_again(const Matrix *a, const double *nonzeros, const double *diagonal, Lu f) {
    fill(f.x, 0, a->size);
    for (int k = 0; k < a->size; k++) {
        const int column = a->order[k];
        for (int e = a->starts[column]; e < a->starts[column + 1]; e++)
            f.x[a->rows[e]] = f.scale[a->rows[e]] * entry(a, nonzeros, diagonal, column, e);
        for (int p = f.start[k]; p < f.middle[k]; p++) {
            const int row = f.index[p], step = f.step[row], end = f.start[step + 1];
            const double value = f.value[p] = f.x[row];
            f.x[row] = 0;
            for (int e = f.middle[step] + 1; e < end; e++) f.x[f.index[e]] -= f.value[e] * value;
        }
        const double inverse = f.value[f.middle[k]] = 1 / f.x[f.row[k]];
        if (!is_finite(inverse)) return SINGULAR;
        f.x[f.row[k]] = 0;
        for (int p = f.middle[k] + 1; p < f.start[k + 1]; p++) {
            f.value[p] = f.x[f.index[p]] * inverse;
            f.x[f.index[p]] = 0;
            if (!(fabs(f.value[p]) <= LARGEST_MULTIPLIER)) return SINGULAR;
        }
    }
    return FACTORED;
}

/* Factorises the matrix of these nonzeros, plus `diagonal` unless that is NULL. Returns whether that worked. */
static int factorise(const Matrix *a, const double *nonzeros, const double *diagonal, Factors *factors) {
    const Lu f = parts_of(a, factors);
    if (factors->reusable && eliminate_again(a, nonzeros, diagonal, f) == FACTORED) return 1;
    fill(f.scale, DBL_MIN, a->size);
    for (int column = 0; column < a->size; column++)
        for (int e = a->starts[column]; e < a->starts[column + 1]; e++) {
            const double size = fabs(entry(a, nonzeros, diagonal, column, e));
            if (size > f.scale[a->rows[e]]) f.scale[a->rows[e]] = size;
        }
    for (int row = 0; row < a->size; row++) f.scale[row] = 1 / f.scale[row];
    int outcome = eliminate(a, nonzeros, diagonal, f, 1e-3);
    /* Other pivots than the planned ones fill in more. The planned ones fit, and iteration makes up for lost digits. */
    if (outcome == OVERFULL) outcome = eliminate(a, nonzeros, diagonal, f, 1e-13);
    factors->reusable = outcome == FACTORED;
    return outcome == FACTORED;
}

/* Replaces a right-hand side by the solution. */
static void substitute(const Matrix *a, const Factors *factors, double *b) {
    const Lu f = parts_of(a, factors);
    for (int row = 0; row < a->size; row++) f.x[row] = f.scale[row] * b[row];
    for (int k = 0; k < a->size; k++) {
        const double value = f.x[f.row[k]];
        const int end = f.start[k + 1];
        for (int e = f.middle[k] + 1; e < end; e++) f.x[f.index[e]] -= f.value[e] * value;
    }
    for (int k = a->size - 1; k >= 0; k--) {
        const int end = f.middle[k];
        const double value = b[a->order[k]] = f.x[f.row[k]] * f.value[end];
        for (int e = f.start[k]; e < end; e++) f.x[f.index[e]] -= f.value[e] * value;
    }
}
