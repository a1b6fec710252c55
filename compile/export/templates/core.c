/* ---- Evaluation ----
 *
 * The vector c->v holds time, the states, the algebraic unknowns, one multiplier for each constraint, the discrete
 * variables, and the constants. Everything else is computed from it. Functions return FINE, or say why not.
 */

enum { FINE, STOPPED, FAILED, REFUSED };

/* Times that differ by less than this, relatively, are one: 3 * 0.1 is 0.3. */
#define INSTANT (8 * DBL_EPSILON)

static void copy(double *to, const double *from, int count) {
    for (int k = 0; k < count; k++) to[k] = from[k];
}

/* The first entry that is NaN or infinite, or -1. */
static int first_bad(const double *values, int count) {
    for (int k = 0; k < count; k++)
        if (!(fabs(values[k]) <= DBL_MAX)) return k;
    return -1;
}

static int append(Core *c, int length, const char *text, int room) {
    int count = 0;
    while (text[count] && count < room) count++;
    while (count && (text[count] & 0xC0) == 0x80) count--; /* never half a UTF-8 character */
    for (int k = 0; k < count; k++) c->message[length++] = text[k];
    c->message[length] = 0;
    return length;
}

static int fail(Core *c, const char *before, const char *name, const char *after) {
    const int room = (int)sizeof c->message - 1;
    int length = append(c, 0, before, room);
    length = append(c, length, name, (room - length) / 2);
    append(c, length, after, room - length);
    return FAILED;
}

static void evaluate(Core *c, const Routine *routine, double *out) {
    for (int b = 0; b < routine->count; b++) {
        const Batch batch = routine->batches[b];
        for (int i = 0; i < batch.count; i++) {
            const int *gather = batch.gather + i * batch.inputs, *scatter = batch.scatter + i * batch.outputs;
            const double *arguments[POINTERS] = {c->kernel_in};
            double *results[POINTERS] = {c->kernel_out};
            for (int k = 0; k < batch.inputs; k++) c->kernel_in[k] = c->v[gather[k]];
            const int failed = batch.kernel(arguments, results, c->kernel_integers, c->kernel_reals, 0);
            for (int k = 0; k < batch.outputs; k++) out[scatter[k]] = failed ? NAN : c->kernel_out[k];
        }
    }
}

/* Newton's method needs no exact Jacobian, and the slope of a square root or a norm at zero must not stop it. */
static void differentiate(Core *c, const Routine *jacobian, double *nonzeros) {
    evaluate(c, jacobian, nonzeros);
    for (int k = 0; k < jacobian->size; k++)
        if (!(fabs(nonzeros[k]) <= DBL_MAX)) nonzeros[k] = 0;
}

static int not_finite(Core *c, const char *before, const char *name) {
    return fail(c, before, name,
                " is not finite. Look for a division by zero, or a root, logarithm or inverse function outside its "
                "domain.");
}

/* Everything at zero, and the constants at their defaults. */
static void clear(Core *c) {
    memset(c, 0, sizeof *c);
    copy(c->v + CHANGING, constants, CONSTANTS);
    c->rtol = 1e-8;
    c->atol = 1e-10;
    c->next_time = INFINITY;
}

/* Checks the parameters, and gives each unknown the value that it has before the initial equations are solved. */
static int seed(Core *c) {
    for (int k = 0; k < PARAMETERS; k++)
        if (isnan(c->v[parameter_places[k]])) return fail(c, "The parameter ", parameter_names[k], " is NaN.");
    for (int k = 1; k < CHANGING; k++) c->v[k] = 0;
    evaluate(c, &seeds, c->seeds);
    for (int k = 0; k < ASSERTIONS; k++)
        if (c->seeds[SEEDS + k] == 0) return fail(c, assertions[k], "", "");
    for (int k = 0; k < SEEDS; k++) {
        if (isnan(c->seeds[k]))
            return fail(c, "The start or guess of ", names[seed_places[k]], " is NaN with these parameters.");
        c->v[seed_places[k]] = c->seeds[k];
    }
    return FINE;
}
