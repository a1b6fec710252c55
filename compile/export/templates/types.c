/* ---- The shapes of the tables that describe the model ---- */

typedef int (*Kernel)(const double **, double **, casadi_int *, double *, int);

/* All instances of a kernel. Each reads the places in its row of `gather`, and writes those in its row of `scatter`. */
typedef struct {
    Kernel kernel;
    int count, inputs, outputs;
    const int *gather, *scatter;
} Batch;

/* Computes `size` numbers from the vector. */
typedef struct {
    int size, count;
    const Batch *batches;
} Routine;

/* A square matrix in compressed columns. Entry k is nonzero taken[k] of a Jacobian, or zero where that is negative.
 * Columns are eliminated in `order`, each on its row in `pivots` unless that entry is too small. */
typedef struct {
    int size, capacity;
    const int *starts, *rows, *taken, *order, *pivots;
} Matrix;

/* Residuals to make zero. The Jacobian is in compressed rows, and its columns are places in the vector. */
typedef struct {
    Routine values, jacobian;
    const int *starts, *columns;
    const char *const *origins;
    const int *chosen_rows, *chosen_columns; /* a square part, for Newton's method */
    Matrix square;
    const int *movable; /* all that least squares may change */
    Matrix augmented;
} Residuals;

/* A comparison, whose outcome is frozen between events at the place `mode`. */
typedef struct {
    int mode;
    int timing; /* its number among those that cross at a known time, or -1 */
    int loop;   /* shared by relations whose guards depend on each other's modes, or -1 */
    char strict, acts, reported;
} Relation;

/* A When. It makes the assignments from `first_set` up to the next one's. */
typedef struct {
    int first_set;
    char at_start;
    const char *stop;
} Action;
