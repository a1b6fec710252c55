/* ---- What the "c" back end adds to the engine: SUNDIALS, the choice of method, and the record of a run ----
 *
 * binding.py fills these structs, and owns all their arrays.
 */

typedef void (*Function)(void);

/* Functions of CVODES or of IDAS, by their names without the prefix. Those that one lacks are NULL. */
typedef struct {
    Function Create, Init, ReInit, Free, Solve, GetDky, GetEstLocalErrors;
    Function WFtolerances, SetUserData, SetErrFile, SetMaxStep, SetStopTime, SetMaxErrTestFails, SetMaxConvFails;
    Function Spgmr, SpilsSetPreconditioner, SpilsSetJacTimesVecFn, SpilsSetEpsLin;
    Function SpilsGetNumLinIters, SpilsGetNumConvFails, GetNumNonlinSolvIters;
    Function N_VNew_Serial, N_VDotProd_Serial, N_VWrmsNorm_Serial;
} Sundials;

/* The functions of lanes/library.py, which a large model has. `blocks` is there once the run has asked for BLOCKS. */
typedef struct {
    Function share, adopt_vector, flush, flush_lines, weigh, copy, factorise_blocks, divide_blocks, solve_newton;
    const void *blocks;
    Newton newton;
    Function own_solver; /* CVODES's, which solve_newton stands in for */
    long unsolved;       /* how often that has failed since the last restart */
    int has_factors; /* in those blocks, and not in e->step_factors */
} Wide;

/* The unknowns that a glance needs, in stretches: each is its first unknown and its end. */
typedef struct {
    int count;
    const int *stretches;
} Glimpse;

/* A serial vector of SUNDIALS. */
typedef struct {
    long length;
    int own_data;
    double *data;
} Content;

typedef struct {
    Content *content;
    Function *operations;
} SerialVector;

enum { ADAMS, BDF, EXPLICIT };
enum { DIRECT, BLOCKS, WIDE_BLOCKS, LONGER_LOG };

/* Sets e->stepping and its storage for a linear solver, or `blocks` of Wide if the model suits them, or lengthens the
 * log. Returns whether it could. */
typedef int (*Provide)(int what);

typedef struct {
    Engine *engine;
    Provide provide;
    int is_out_of_memory;
    const Sundials *sundials; /* NULL where it cannot be stepped: the engine's own BDF then serves */
    Wide wide;
    const Glimpse *glimpses; /* AT_GUARDS and AT_SHARP, for a model that is arranged for lanes, and otherwise NULL */

    /* The choice */
    int method, solver;
    int method_is_free, solver_is_free;
    int retaken;
    long long trial_end, next_stiff_trial, next_nonstiff_trial;
    double rival_worth;
    double bridge_length, bridge_end; /* The end, a time, is infinite unless the explicit stepper stands in for BDF */
    double *direction;

    /* The integrator */
    void *memory, *y, *slope;
    int opened_method, opened_solver; /* of that memory */
    SerialVector unknowns;            /* those in e->v */
    Content content;
    double *atols;                    /* of the unknowns */
    double towards, longest, jacobian_gamma;
    int in_round;
    int inherits; /* the next step of CVODES follows on one of the explicit stepper */
    double length, next_length; /* of the explicit stepper's steps */
    int has_bulge;
    double *rk[10];             /* its vectors */

    /* The record */
    const double *grid;
    double *rows, *epochs;
    long long *epoch_of;
    long long grid_size, taken, epoch_count, epoch_instant;
    double *log_times;
    int *log_events;
    long long log_size, log_room;
    Routine peak_values;
    double *peaks, *peak_times, *peak_work;
} Host;
