/* ---- The engine's state, and what can be asked of it ----
 *
 * An instance is one block of storage: an Engine, and then its arrays. Nothing is allocated, and nothing is global.
 * The block may be copied; shoal_attach makes a copy usable. layout.py reads this file to learn the block's size.
 */

/* An export keeps the engine to itself, so that several link into one program. */
#ifndef ENGINE
#ifdef __GNUC__
#define ENGINE static __attribute__((unused))
#else
#define ENGINE static
#endif
#endif

/* What functions return. After any but FINE and PAUSED, e->fault says why. */
enum { FINE, STOPPED, FAILED, REFUSED, PAUSED };

struct Engine;

typedef struct {
    int code;
    int subjects[3];
    double values[2];
} Fault;

typedef struct {
    double start, stop;
    double rtol, atol;
    double max_step, event_resolution; /* 0: from the model */
    double max_events, max_steps;
} Settings;

/* When an event last occurred, and how its gaps have been shrinking. */
typedef struct {
    double time, gap, ratio, first_gap;
    int shrinks, rapid, closing;
} History;

/* The dead band of a relation. */
typedef struct {
    double width;
    double crossed_at;
    int strikes;
} DeadBand;

/* LU factors, in storage of a fixed size. */
typedef struct {
    double *reals;
    int *integers;
    int reusable; /* the pattern and the pivots are those of the same matrix */
} Factors;

/* An integrator with dense output. Its times are local: counted from e->origin, so that short steps keep their digits.
 * `restart` begins at the vector, whose rates are in e->rates, with a first step that is short against `stretch`.
 * `step` ends at `until` or before, sets e->reached, and returns FAULT_NONE or what stopped it.
 * Both it and `interpolate` leave their point in the vector. `errors` writes the last estimates to e->errors.
 * `glance`, which may be NULL, need only interpolate what the guards read, or the arguments of sharp functions.
 * `lend`, which may be NULL, returns the unknowns at the end of the last step. They last through the next step. */
enum { AT_GUARDS, AT_SHARP };
typedef void (*Restart)(struct Engine *e, double stretch);
typedef int (*Step)(struct Engine *e, double until, double longest);
typedef void (*Interpolate)(struct Engine *e, double local);
typedef void (*Glance)(struct Engine *e, double local, int at);
typedef void (*Errors)(struct Engine *e);
typedef const double *(*Lend)(struct Engine *e);
typedef struct {
    Restart restart;
    Step step;
    Interpolate interpolate;
    Glance glance;
    Errors errors;
    int loose; /* it only keeps to the branch of the algebraic unknowns, and near the constraints */
    Lend lend;
} Stepper;

/* What the program around the engine hears of, and can do for it. Any may be NULL. */
typedef void (*OnEvent)(struct Engine *e, int event);
typedef void (*OnWarning)(struct Engine *e, const Fault *warning);
typedef void (*OnPoint)(struct Engine *e);
typedef int (*Remedy)(struct Engine *e, int cause);
typedef struct {
    OnEvent on_event;
    OnWarning on_warning;
    OnPoint on_point; /* the end of each step, and both sides of each event */
    OnPoint on_restart; /* before the stepper starts afresh. It may change e->stepper */
    Remedy review;    /* now and then. Returns whether it has changed e->stepper */
    Remedy fall_back; /* after a step failed. Returns whether to try again */
    Remedy make_room; /* for more of the past. Returns whether there is some */
} Hooks;

/* The engine's own stiff stepper. */
typedef struct {
    double h, next_h, shift;
    int order, next_order, equal_steps, jacobian_age;
} Bdf;

/* A piece of the past holds its two times, and for each delay a mark for a break at its start, then a polynomial. */
#define PIECE_DEGREE 6

/* The type, name and length of each array. None of them holds a pointer. */
#define ENGINE_ARRAYS(ARRAY) \
    ARRAY(double, v, m->leaves) \
    ARRAY(double, kept, m->moving) /* the last point that the run has dealt with, or the event that is due */ \
    ARRAY(double, undefined, m->moving) /* where the equations were last not finite */ \
    ARRAY(double, saved, m->moving) \
    ARRAY(double, seeded, m->size) \
    ARRAY(double, before, m->changing) /* as the present instant began */ \
    ARRAY(double, work, m->kernel_work) \
    ARRAY(double, values, m->most_values) \
    ARRAY(double, rates, m->size) \
    ARRAY(double, errors, m->size) \
    ARRAY(double, slopes, m->jacobian.size) \
    /* Scales and tolerances, by place */ \
    ARRAY(double, nominal, m->changing) /* as declared, or 0 */ \
    ARRAY(double, magnitude, m->changing) /* as found, or 0 */ \
    ARRAY(double, scale, m->changing) \
    ARRAY(double, least_atol, m->changing) \
    ARRAY(int, kept_sign, m->states) /* of a state whose rate is proportional to it, until it proves not to be */ \
    ARRAY(double, response, m->size) \
    ARRAY(double, irregular, m->moving) \
    ARRAY(double, probes, 2 * m->size) \
    ARRAY(int, known, m->size) \
    ARRAY(int, finished, m->size) \
    ARRAY(int, queue, m->size) \
    /* Newton's method and least squares */ \
    ARRAY(double, residuals, m->most_rows) \
    ARRAY(double, row_sizes, m->most_rows) \
    ARRAY(double, row_scales, m->most_rows) \
    ARRAY(double, offsets, m->most_rows) \
    ARRAY(double, trial, m->most_rows) \
    ARRAY(int, ignored, m->most_rows) \
    ARRAY(int, unmet, m->most_rows) \
    ARRAY(double, nonzeros, m->most_nonzeros) \
    ARRAY(double, outset, m->most_movable) \
    ARRAY(double, stage, m->most_movable) \
    ARRAY(double, base, m->most_movable) \
    ARRAY(double, ease, m->changing) /* how freely each place moves; 0 holds it */ \
    ARRAY(double, step, m->most_pivots) \
    ARRAY(double, diagonal, m->most_pivots) \
    ARRAY(double, factor_reals, m->most_capacity + 2 * m->most_pivots) \
    ARRAY(int, factor_integers, m->most_capacity + 8 * m->most_pivots + 1) \
    /* Relations and events */ \
    ARRAY(double, guards, m->guards.size) \
    ARRAY(double, levels, m->relation_count) \
    ARRAY(DeadBand, dead_bands, m->relation_count) \
    ARRAY(char, wanted, m->relation_count) \
    ARRAY(char, first_sides, m->relation_count) \
    ARRAY(char, last_sides, m->relation_count) \
    ARRAY(char, near_sides, m->relation_count) \
    ARRAY(char, suspect, m->relation_count) \
    ARRAY(char, searched, m->relation_count) \
    ARRAY(int, candidates, m->relation_count) \
    ARRAY(unsigned long long, tried, 8 * m->relation_count + 8) \
    ARRAY(double, conditions, m->action_count) \
    ARRAY(char, held, m->action_count) \
    ARRAY(char, fired, m->action_count) \
    ARRAY(double, next_round, m->after_round.values.size) \
    ARRAY(int, set_by, m->changing) /* one more than the When that has just set each place, or 0 */ \
    ARRAY(double, continuous, m->continuous.size) \
    ARRAY(char, occurred, m->event_count) \
    ARRAY(History, histories, m->event_count) \
    ARRAY(char, warned, m->relation_count + m->checks.size + m->states) \
    /* Between events */ \
    ARRAY(double, watch, m->watch.size) \
    ARRAY(double, earlier, m->watch.size) \
    ARRAY(double, margins, m->watched_count) /* how far each watched guard is above its level */ \
    ARRAY(double, bars, m->watched_count) /* those levels, */ \
    ARRAY(double, above, m->watched_count) /* and the sides, as shoal_crossed last found them */ \
    ARRAY(double, extents, m->watched_count) /* the largest magnitude that each has shown since it last crossed */ \
    ARRAY(double, low, m->watched_count) \
    ARRAY(double, high, m->watched_count) \
    ARRAY(double, loudest, m->waves.size) \
    ARRAY(double, sharp, 5 * m->sharp.size) \
    /* Delays */ \
    ARRAY(double, lags, m->lags.size) \
    ARRAY(double, samples, 8 * m->delay_count) \
    ARRAY(long long, cursors, m->delay_count) \
    ARRAY(double, past_room, 2 * m->pieces + 8 * m->delay_count * m->pieces) \
    ARRAY(double, ends, 2 * m->leaves * m->hermite + 2 * m->size * m->hermite) \
    /* Steps */ \
    ARRAY(double, stages, m->stage_count * m->size) \
    ARRAY(double, directions, m->krylov * m->states) \
    ARRAY(double, step_reals, m->stepping.capacity + 2 * m->stepping.size) \
    ARRAY(int, step_integers, m->stepping.capacity + 8 * m->stepping.size + 1)

#define ENGINE_POINTER(type, name, length) type *name;

typedef struct Engine {
    struct Engine *self;
    const Model *m;
    Settings settings;
    Hooks hooks;
    void *host; /* for the hooks */
    Fault fault;
    long long steps, evaluations, instants;

    double span;          /* the expected length of the run */
    double largest_scale; /* of the unknowns, and at most 1 */
    int unscaled;         /* how many unknowns have yet to show their magnitude */

    double next_time;   /* of the next event that is known ahead, or infinity */
    double gap;         /* the shortest time since an event of the last instant occurred before */
    double careful_end; /* until this time, while jumps of a state close in on each other, */
    double careful;     /* steps must be no longer than this */
    double cycle;       /* the time in which the fastest sine that still matters turns by TURN */
    double resolution;
    int changed; /* the last instant did something that an integrator notices */
    int stop;    /* one more than the When that has stopped the run, or 0 */
    int last_event;
    int undefined_row;

    /* The run. `origin` and `horizon` are times, and the others local times. */
    const Stepper *stepper;
    double origin, horizon;
    double begun, reached; /* the two ends of the last step */
    double local;          /* of the vector */
    double checked;        /* no guard crosses up to here */
    double next_look;
    double due;    /* of an event that has been found and waits in `kept`, or infinity */
    double centre; /* of a sharp feature, at which a step must end, or infinity */
    int focus;     /* one more than the sharp argument of that feature until it is behind, or 0 */
    int restarting, at_instant, stuck;
    int widenings; /* beyond MOST_WIDENINGS, the algebraic unknowns are solved in every evaluation */
    long long next_review, reviewed_steps, stall_steps, crawl_steps;
    double reviewed_time, stall_time, crawl_time;
    double pace;   /* the mean step since the last review */
    double budget; /* rounds of work until shoal_run_to returns PAUSED */
    int is_paused; /* the vector may then be ahead of the run, which has got to `kept` */
    const double *lent; /* the unknowns of `kept`, while the stepper holds them, and otherwise NULL */

    const Matrix *stepping;
    Factors step_factors;
    double shift;   /* of those factors */
    int unfactored; /* the matrix is singular, and steps are taken without it */
    Bdf bdf;

    double *past;
    long long room, first_piece, end_piece; /* piece k is at k % room */
    double remembered;                      /* the local time up to which the past is kept */
    int joint;                              /* what the next piece starts at */

    ENGINE_ARRAYS(ENGINE_POINTER)
} Engine;

/* ---- Any use ---- */

/* The engine in `storage`, with its pointers made to fit. Call it after the storage may have been moved or copied, and
 * with `anew` if it is uninitialised or comes from another process: then set the hooks again. */
ENGINE Engine *shoal_attach(void *storage, const Model *m, int anew);

/* Everything at zero, the constants at their defaults, and default settings. Then change e->v and e->settings. */
ENGINE Engine *shoal_reset(void *storage, const Model *m);

/* Goes to settings.start, forgets any earlier run, checks the parameters, and gives each unknown its start or guess. */
ENGINE int shoal_seed(Engine *e);

/* Then finds initial values and sides that agree with each other, and the scales of the unknowns in e->scale[place]. */
ENGINE int shoal_initialise(Engine *e);

ENGINE void shoal_evaluate(Engine *e, const Routine *routine, double *out);

/* Writes a fault as UTF-8 text of at most `room` bytes, its end included. */
ENGINE void shoal_explain(const Fault *fault, const Words *words, char *text, int room);

/* ---- A run with e->stepper ---- */

ENGINE const Stepper *shoal_bdf(void);

/* Ends the last step at t, a time that has been run to, as the caller is about to change values there. */
ENGINE int shoal_halt(Engine *e, double t);

/* Settles the instant in the vector, as the first of a run or after the caller has changed values. */
ENGINE int shoal_begin(Engine *e);

/* Leaves the solution at `target` in the vector. A time that falls on an event shows the values after it. */
ENGINE int shoal_run_to(Engine *e, double target);

/* ---- For a solver outside, which sets time, states and inputs in e->v ---- */

/* Brings delays and algebraic unknowns in line. Call it before reading anything after setting something. */
ENGINE int shoal_resolve(Engine *e);

/* Moves the states the least way onto the constraints. */
ENGINE int shoal_project(Engine *e);

/* Brings the sides of relations in line too, without firing any When: after an input has jumped within an event. */
ENGINE int shoal_adopt(Engine *e);

/* Writes e->margins, which change sign at events, and returns whether one has. The vector must be resolved. */
ENGINE int shoal_crossed(Engine *e);

/* The solver has accepted a step to the vector. This feeds the delays, and may bring e->next_time forward. */
ENGINE int shoal_accept(Engine *e);

/* Whether an instant must be settled here: a crossing, e->next_time, a changed condition, or drift from a constraint. */
ENGINE int shoal_is_event(Engine *e);

/* Settles the instant in the vector, the first one too. It may change states. FINE, STOPPED or FAILED. */
ENGINE int shoal_instant(Engine *e);

/* The same at the end of a fixed step, where events can neither chatter nor pile up. */
ENGINE int shoal_fire(Engine *e);

/* The longest next step that passes over no small bounce and outruns no delay, or infinity. */
ENGINE double shoal_step_limit(Engine *e);

/* One step of a fixed length to the time `end`, L-stable and of order 2. `move` sets time, and inputs that follow it. */
typedef void (*Move)(Engine *e, double t);
ENGINE int shoal_step_to(Engine *e, double end, Move move);
