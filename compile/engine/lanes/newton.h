/* ---- What the engine hands to krylov.c ---- */

enum { SOLVED, NEGLIGIBLE, UNSOLVED, NOT_FINITE };

/* Writes the rates at `point`. */
typedef void (*FindRates)(void *engine, double *out);

/* The linear equations of one round of Newton's method. */
typedef struct {
    long size;
    double gamma, tolerance;
    const double *y, *rates, *weights; /* the point of the Jacobian, the rates there, and the inverse tolerances */
    const void *blocks;
    double shift; /* with which they were factorised */
    FindRates find_rates;
    void *engine;
    double *point;
    double *room; /* for twice the most directions, */
    long apart;   /* which lie this far from each other */
    long iterations;
} Newton;
