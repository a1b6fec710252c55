/* ---- The tables that describe a model ----
 *
 * All is computed from one vector: time, the states, the algebraic unknowns, a multiplier for each constraint, the
 * outputs of delays, the discrete variables, and the constants. A "place" is an index of it.
 * tables.py fills these structs. It reads their fields from this file, so keep to plain declarations.
 */

struct Batch;

/* Runs all instances of a kernel. An instance whose call fails gives NaN. */
typedef void (*Kernel)(const struct Batch *batch, const double *vector, double *out, double *work);

/* Each instance reads the places in its row of `gather`, and writes the outputs in its row of `scatter`. */
typedef struct Batch {
    Kernel run;
    int count;
    const int *gather, *scatter;
} Batch;

/* Computes `size` numbers from the vector. */
typedef struct {
    int size, count;
    const Batch *batches;
} Routine;

/* Computes new values for some places, all from the same vector. */
typedef struct {
    Routine values;
    const int *places;
} Assignments;

/* Compressed rows: those of row i are the entries from starts[i] up to starts[i + 1], in increasing order. */
typedef struct {
    const int *starts, *entries;
} Lists;

/* A square matrix in compressed columns. Entry k is nonzero taken[k] of a Jacobian, or zero where that is negative.
 * Columns are eliminated in `order`, each on its row in `pivots` unless that entry is too small. */
typedef struct {
    int size, capacity;
    int approximate; /* it lacks the coupling between subsystems */
    const int *starts, *rows, *taken, *order, *pivots;
} Matrix;

/* Equations to solve. */
typedef struct {
    Routine values, jacobian;
    Routine sizes; /* of the terms in each row, where rows can conflict; otherwise empty */
    Lists pattern; /* the places of the Jacobian's nonzeros */
    int first;     /* the number of its first row among all equations that a fault can name */
    const int *chosen_rows, *chosen_places; /* a square part, for Newton's method */
    Matrix square;
    const int *movable; /* all places that least squares may change */
    Matrix augmented;
} Residuals;

/* A comparison. Its outcome is frozen between events at the place `side`. */
typedef struct {
    int side;
    int timing; /* its number among those that cross at a known time, or -1 */
    int loop;   /* shared by relations whose guards depend on each other's sides, or -1 */
    int strict;
    int acts;     /* an equation reads it */
    int visible;  /* the user wrote it */
    int reported; /* a change of side is an event in the log */
    int unlimited; /* infinity is written into its guard */
    int open;     /* an initial equation reads it, so its side may decide its guard */
} Relation;

/* A When. It makes the Sets from `first_set` up to `end_set`. */
typedef struct {
    int first_set, end_set;
    int at_start, stops;
    int jumps; /* it sets a state */
} Action;

/* The past is read between two of its breaks, whose times are at the places `behind` and `ahead`. */
typedef struct {
    int behind, ahead;
    int arrives, returns; /* the relations that hold once the time that is read has passed either; the second may be -1 */
} Delay;

typedef struct {
    int states, algebraic, invariants;
    int size;     /* of those three: the integrator's unknowns, which follow time in the vector */
    int moving;   /* the places that change between events */
    int changing; /* the places that are no constants */
    int leaves;
    const double *constants;

    Routine equations, jacobian; /* rates, residuals and invariants */
    Lists pattern;               /* the unknowns of the Jacobian's nonzeros */
    Lists readers;               /* for each unknown, the states and algebraic unknowns that it drives */
    const int *row_of;           /* the equation that decides each of those */
    const int *proportional;     /* for each state, whether its rate is proportional to it */
    const int *felt;             /* for each place, whether the integrator notices a change */
    int driven, kinked;          /* the equations read time; they hold a limit or a table */
    Matrix stepping;

    Assignments seeds, nominals;
    Routine assertions; /* on the parameters */
    Residuals initial, implicit, constraints;
    Lists constraint_reads;
    const int *is_position; /* for each state */

    int relation_count, timed_count, watched_count, action_count, counter_count, event_count;
    const Relation *relations;
    Lists limits; /* for each relation in a loop, the places that it may be comparing with infinity */
    const Action *actions;
    Routine guards;       /* all of them, then the offsets and the slopes of the timed ones */
    Routine first_guards; /* with the guesses in place of what is computed; empty if that changes none */
    Routine watch;        /* the guards that can cross at an unknown time, then the angles behind them */
    const int *watched;
    Routine conditions, checks, continuous;
    const int *fatal;  /* for each check */
    const int *logged; /* for each event: the Whens, the relations, the counters, the delays */
    Assignments sets;
    Assignments settled; /* the counters, then the discrete equations */
    Assignments on_entry, after_round;

    Routine waves; /* the frequency of each sine of time, then the amplitudes */
    Routine sharp; /* the arguments of sharp functions */

    int delay_count, lags_vary;
    const Delay *delays;
    Routine sources;
    Routine lags; /* the time of each delay, then the longest that each can have */

    /* Room that the largest of several uses needs. */
    int kernel_work, most_values, most_rows, most_nonzeros, most_movable, most_capacity, most_pivots;
    int stage_count; /* vectors of the engine's own steppers */
    int krylov;  /* directions of its GMRES */
    int pieces;  /* of the past */
    int hermite; /* 1 where a solver outside may feed the delays, and otherwise 0 */
} Model;

/* What an export calls things. faults.py explains the texts. */
typedef struct {
    const char *const *texts;
    const char *const *variable, *const *event, *const *equation, *const *quantity;
    const char *const *check, *const *condition, *const *delay, *const *reason;
} Words;
