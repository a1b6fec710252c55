/* What SUNDIALS calls on the C path, so that no Python runs within a step. interpreted.py is its twin.
 *
 * Both integrators solve with the matrix  alpha E - beta J,  where J is the Jacobian of the model's equations F and E
 * picks the states: CVODES has y' = F(y), IDAS has E y' = F(y). The matrix is factorised by CSparse, whole or block by
 * block; the blocks precondition GMRES. No header is included, which halves the time of a first compilation.
 */
#define DATA(vector) ((*(struct content **)(vector))->data)
#define PIVOT_THRESHOLD 1e-5
#define COPY(to, from, n) __builtin_memcpy(to, from, sizeof(double) * (n))

struct content { long length; int own_data; double *data; };
struct sparse { int nzmax, m, n, *p, *i; double *x; int nz; };
struct ordering { int *pinv, *q, *parent, *cp, *leftmost, m2; double lnz, unz; };
struct factors { struct sparse *L, *U; int *pinv; double *B; };

struct batch {
    void (*run)(int, const int *, const int *, const double *, double *);
    int count;
    const int *gather, *scatter;
};
struct routine { int count; struct batch *batches; };

struct problem {
    int size, states, guard_count, watched_count, whole, in_round;
    double factored_at;
    struct routine equations, jacobian, guards;
    double *vector, *bad_vector, *watched_values, *earlier_values, *extents, *nonzeros;
    const double *levels;
    const char *modes;
    double *work, *matrix;
    const int *row_starts, *columns;
    int *matrix_starts, *matrix_rows, *order;
    const int *taken, *diagonal;
    struct factors *(*factorise)(const struct sparse *, const struct ordering *, double);
    void *(*release)(struct factors *);
    struct factors *factors;
    long evaluations;
};

/* SUNDIALS sums these one term after the other, each waiting for the last. Four sums side by side take a third of that. */
#define SUM(TERM) \
    const double *x = DATA(a), *y = DATA(b); \
    double s0 = 0, s1 = 0, s2 = 0, s3 = 0; \
    long k = 0, n = (*(struct content **)a)->length; \
    for (; k + 4 <= n; k += 4) s0 += TERM(k), s1 += TERM(k + 1), s2 += TERM(k + 2), s3 += TERM(k + 3); \
    for (; k < n; k++) s0 += TERM(k);
#define PRODUCT(k) (x[k] * y[k])
#define SQUARE(k) (PRODUCT(k) * PRODUCT(k))

double dot_product(void *a, void *b) {
    SUM(PRODUCT)
    return s0 + s1 + (s2 + s3);
}

double weighted_norm(void *a, void *b) {
    SUM(SQUARE)
    return __builtin_sqrt((s0 + s1 + (s2 + s3)) / n);
}

void evaluate(const struct routine *routine, const double *vector, double *out) {
    for (const struct batch *b = routine->batches; b < routine->batches + routine->count; b++)
        b->run(b->count, b->gather, b->scatter, vector, out);
}

static void load(struct problem *p, double t, const double *y) {
    p->vector[0] = t;
    COPY(p->vector + 1, y, p->size);
}

/* Evaluates the guards at the vector, and says whether any disagrees with its mode. */
int crossed(struct problem *p) {
    int any = 0;
    evaluate(&p->guards, p->vector, p->watched_values);
    for (int k = 0; k < p->guard_count; k++) any |= (p->watched_values[k] > p->levels[k]) != p->modes[k];
    return any;
}

/* Negative if a guard has crossed. Otherwise how soon one would, or an angle would turn by pi / 8, at their last pace. */
double look(struct problem *p, double elapsed) {
    const double *now = p->watched_values, *earlier = p->earlier_values;
    double fastest = 0;
    if (crossed(p)) return -1;
    for (int k = 0; k < p->watched_count; k++) {
        int guard = k < p->guard_count;
        double pace = guard ? earlier[k] / now[k] - 1 : __builtin_fabs(now[k] - earlier[k]) / 0.39269908169872414;
        if (pace > fastest) fastest = pace;
        if (guard && __builtin_fabs(now[k]) > p->extents[k]) p->extents[k] = __builtin_fabs(now[k]);
    }
    COPY(p->earlier_values, now, p->watched_count);
    return elapsed && fastest > 0 ? elapsed / fastest : __builtin_inf();
}

/* A value that is not finite is a recoverable error: the integrator tries a shorter step. */
int rates(double t, void *y, void *out, struct problem *p) {
    double *f = DATA(out);
    int bad = 0;
    load(p, t, DATA(y));
    evaluate(&p->equations, p->vector, f);
    p->evaluations++;
    for (int k = 0; k < p->size; k++) bad |= !(__builtin_fabs(f[k]) <= 1.7e308);
    if (bad) COPY(p->bad_vector, p->vector, p->size + 1);
    return bad;
}

int residuals(double t, void *y, void *yp, void *out, struct problem *p) {
    double *f = DATA(out), *slope = DATA(yp);
    int bad = rates(t, y, out, p);
    for (int k = 0; k < p->size; k++) f[k] = (k < p->states ? slope[k] : 0) - f[k];
    return bad;
}

static void differentiate(struct problem *p, double t, void *y) {
    load(p, t, DATA(y));
    evaluate(&p->jacobian, p->vector, p->nonzeros);
    /* Newton's method needs no exact Jacobian, and the slope of sqrt or norm_2 at zero must not stop it. */
    for (int k = 0; k < p->row_starts[p->size]; k++)
        if (!(__builtin_fabs(p->nonzeros[k]) <= 1.7e308)) p->nonzeros[k] = 0;
}

/* New numbers in the factors' old pattern, which is three times as quick. Fails if an old pivot has become too small. */
static int refactorise(struct problem *p) {
    const struct sparse *L = p->factors->L, *U = p->factors->U;
    const int *lp = L->p, *li = L->i, *up = U->p, *ui = U->i;
    double *lx = L->x, *ux = U->x, *x = p->work;
    __builtin_memset(x, 0, sizeof(double) * p->size);
    for (int j = 0; j < p->size; j++) {
        for (int k = p->matrix_starts[p->order[j]]; k < p->matrix_starts[p->order[j] + 1]; k++)
            x[p->factors->pinv[p->matrix_rows[k]]] = p->matrix[k];
        for (int k = up[j]; k < up[j + 1] - 1; k++) {
            double above = ux[k] = x[ui[k]];
            x[ui[k]] = 0;
            for (int m = lp[ui[k]] + 1, last = lp[ui[k] + 1]; m < last; m++) x[li[m]] -= lx[m] * above;
        }
        if (!x[j]) return 1;
        double inverse = ux[up[j + 1] - 1] = 1 / x[j];
        x[j] = 0;
        for (int m = lp[j] + 1; m < lp[j + 1]; m++) {
            if (!(__builtin_fabs(lx[m] = x[li[m]] * inverse) <= 1 / PIVOT_THRESHOLD)) return 1;
            x[li[m]] = 0;
        }
    }
    return 0;
}

static int factorise(struct problem *p, double alpha, double beta) {
    int n = p->size, count = p->matrix_starts[n];
    struct sparse matrix = {count, n, n, p->matrix_starts, p->matrix_rows, p->matrix, -1};
    struct ordering ordering = {0, p->order, 0, 0, 0, 0, 2.0 * count + n, 2.0 * count + n};
    for (int k = 0; k < count; k++) p->matrix[k] = p->taken[k] < 0 ? 0 : -beta * p->nonzeros[p->taken[k]];
    for (int k = 0; k < p->states; k++) p->matrix[p->diagonal[k]] += alpha;
    if (p->factors && !refactorise(p)) return 0;
    if (p->factors) p->release(p->factors);
    p->factors = p->factorise(&matrix, &ordering, 10 * PIVOT_THRESHOLD);
    if (!p->factors) return 1;
    for (int j = 1; j <= n; j++) {
        double *pivot = p->factors->U->x + p->factors->U->p[j] - 1;
        *pivot = 1 / *pivot;
    }
    return 0;
}

/* CSparse keeps the diagonal first in each column of L, and last in each column of U, where it is now inverted.
 * `scale` makes up for a change of step size since the factorisation, which leaves the algebraic rows as they were. */
static int solve(struct problem *p, const double *b, double *out, double scale) {
    if (!p->factors) return 1;
    const struct sparse *L = p->factors->L, *U = p->factors->U;
    const int n = p->size, *lp = L->p, *li = L->i, *up = U->p, *ui = U->i, *pinv = p->factors->pinv;
    const double *lx = L->x, *ux = U->x;
    double *x = p->work;
    for (int k = 0; k < n; k++) x[pinv[k]] = k < p->states ? scale * b[k] : b[k];
    for (int j = 0; j < n; j++) {
        double xj = x[j];
        for (int k = lp[j] + 1; k < lp[j + 1]; k++) x[li[k]] -= lx[k] * xj;
    }
    for (int j = n - 1; j >= 0; j--) {
        double xj = out[p->order[j]] = x[j] * ux[up[j + 1] - 1];
        for (int k = up[j]; k < up[j + 1] - 1; k++) x[ui[k]] -= ux[k] * xj;
    }
    return 0;
}

int cvodes_setup(double t, void *y, void *f, int reuse, int *fresh, double gamma, struct problem *p) {
    if (!reuse) differentiate(p, t, y);
    *fresh = !reuse;
    p->factored_at = gamma;
    return factorise(p, 1, gamma);
}

/* This SUNDIALS takes a linear solver only as the preconditioner of GMRES. A whole factorisation needs no iteration, so
 * in GMRES's one round the product and the second solve are both made the identity, and the first solve is the answer. */
int cvodes_solve(double t, void *y, void *f, void *r, void *z, double gamma, double delta, int side, struct problem *p) {
    if (!p->in_round) return solve(p, DATA(r), DATA(z), p->whole ? 2 / (1 + gamma / p->factored_at) : 1);
    COPY(DATA(z), DATA(r), p->size);
    return p->in_round = 0;
}

int cvodes_multiply(void *v, void *out, double t, void *y, void *f, struct problem *p) {
    const double *x = DATA(v);
    double *product = DATA(out);
    p->in_round = p->whole;
    for (int row = 0; row < p->size; row++) {
        double sum = 0;
        if (!p->whole)
            for (int k = p->row_starts[row]; k < p->row_starts[row + 1]; k++) sum += p->nonzeros[k] * x[p->columns[k]];
        product[row] = sum;
    }
    return 0;
}

int idas_setup(double t, void *y, void *yp, void *f, double cj, struct problem *p) {
    differentiate(p, t, y);
    p->factored_at = cj;
    return factorise(p, cj, 1);
}

int idas_solve(double t, void *y, void *yp, void *f, void *r, void *z, double cj, double delta, struct problem *p) {
    return solve(p, DATA(r), DATA(z), 2 / (1 + cj / p->factored_at));
}

/* The steps in which nothing happens, as simulation.py and crossings.py would take them. */
struct cruise {
    void *advance, *memory, *y, *slope;
    int (*interpolate)(void *, double, int, void *);
    const double *grid;
    double *rows, *good;
    double towards, horizon, resolution, finest, due, start, left, end;
    int flag, steps, taken;
};

static void seek(struct problem *p, struct cruise *c, double t) {
    c->interpolate(c->memory, t, 0, c->y);
    load(p, t, DATA(c->y));
}

/* Takes up to c->steps steps from c->end. Returns 1 if the last is left to the caller, scanned as far as c->left. */
int cruise(struct problem *p, struct cruise *c) {
    for (; c->steps; c->steps--) {
        c->start = c->left = c->end;
        c->flag = p->size > p->states
            ? ((int (*)(void *, double, double *, void *, void *, int))c->advance)(c->memory, c->towards, &c->end, c->y, c->slope, 2)
            : ((int (*)(void *, double, void *, double *, int))c->advance)(c->memory, c->towards, c->y, &c->end, 2);
        if (c->flag < 0 || c->end >= c->horizon || c->end - c->start <= 2e-15 * c->start) return 1;
        load(p, c->end, DATA(c->y));
        while (p->guard_count && c->left < c->end) {
            double right = c->left < c->due && c->due < c->end ? c->due : c->end;
            if (right != p->vector[0]) seek(p, c, right);
            double wait = look(p, right - c->left), least = c->finest > 4e-16 * right ? c->finest : 4e-16 * right;
            if (wait < 0) return 1;
            c->due = right + (wait > c->resolution ? c->resolution : wait > least ? wait : least);
            c->left = right;
        }
        COPY(c->good, p->vector, p->size + 1);
        for (; c->grid[c->taken] < c->end; c->taken++) {
            seek(p, c, c->grid[c->taken] > c->start ? c->grid[c->taken] : c->start);
            COPY(c->rows + (long long)c->taken * (p->size + 1), p->vector, p->size + 1);
        }
    }
    COPY(p->vector, c->good, p->size + 1);
    return 0;
}
