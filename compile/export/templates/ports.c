/* ---- What programs and units share ---- */

static int first_not_finite(const double *values, int count) {
    for (int k = 0; k < count; k++)
        if (!(fabs(values[k]) <= DBL_MAX)) return k;
    return -1;
}

static void take_inputs(Engine *e, const double *u) {
    for (int k = 0; k < INPUTS; k++) e->v[input_places[k]] = u[k];
}

/* Puts a text of one's own, with a name in place of its byte 1, into a message. Returns `status`. */
static int say(char *message, int status, const char *text, const char *name) {
    const Fault first = {0, {0, 0, 0}, {0, 0}};
    Words own = words;
    own.texts = &text;
    own.variable = &name;
    shoal_explain(&first, &own, message, MESSAGE_SIZE);
    return status;
}

/* Puts the engine's fault into a message, if `status` says that there is one. */
static int explained(const Engine *e, char *message, int status) {
    if (status) shoal_explain(&e->fault, &words, message, MESSAGE_SIZE);
    return status;
}

static int check_inputs(char *message, const double *u) {
    const int bad = first_not_finite(u, INPUTS);
    return bad < 0 ? FINE : say(message, REFUSED, "The input \001 is not finite.", input_names[bad]);
}
