/* ---- FMI 3.0 for Model Exchange: directional derivatives ----
 *
 * A direction is carried through the vector, and then through the rows of `slopes`, which fmu.py lays out.
 * Where equations determine some places, those move so that the equations go on holding.
 */

static const Lists slope_pattern = {slope_starts, slope_places}, start_pattern = {start_slope_starts, start_slope_places};

/* A slope that is not finite counts only if the direction has a part along it. */
static double along(const Lists *pattern, const double *nonzeros, int row, const double *direction) {
    double sum = 0;
    for (int k = pattern->starts[row]; k < pattern->starts[row + 1]; k++)
        if (direction[pattern->entries[k]] != 0) sum += nonzeros[k] * direction[pattern->entries[k]];
    return sum;
}

/* The rows of `r` are the first of `pattern`. Returns whether they determine how their places move. */
static int follow_equations(Engine *e, const Residuals *r, const Lists *pattern, const double *nonzeros, double *direction) {
    Factors factors = fresh_factors(e);
    const int n = r->square.size;
    if (!n) return 1;
    for (int k = 0; k < n; k++) direction[r->chosen_places[k]] = 0;
    for (int k = 0; k < n; k++) e->step[k] = -along(pattern, nonzeros, r->chosen_rows[k], direction);
    shoal_evaluate(e, &r->jacobian, e->nonzeros);
    if (!factorise(&r->square, e->nonzeros, NULL, &factors)) return 0;
    substitute(&r->square, &factors, e->step);
    for (int k = 0; k < n; k++) direction[r->chosen_places[k]] = e->step[k];
    return 1;
}

/* During initialisation the states follow from parameters and inputs too. */
static int follow_starts(Instance *i, Engine *e) {
    shoal_evaluate(e, &start_slopes, i->start_slopes);
    for (int k = 0; k < model.seeds.values.size; k++) {
        const int row = model.initial.values.size + k;
        i->direction[model.seeds.places[k]] = along(&start_pattern, i->start_slopes, row, i->direction);
    }
    return follow_equations(e, &model.initial, &start_pattern, i->start_slopes, i->direction);
}

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance instance, const fmi3ValueReference unknowns[], size_t unknown_count,
                                        const fmi3ValueReference knowns[], size_t known_count, const fmi3Float64 seed[],
                                        size_t seed_count, fmi3Float64 out[], size_t out_count) {
    Instance *i = instance;
    if (!allows(i, READY) || !fits(i, seed_count, known_count) || !fits(i, out_count, unknown_count)) return fmi3Error;
    if (!knows(i, unknowns, unknown_count) || !knows(i, knowns, known_count)) return fmi3Error;
    if (model.delay_count) return complain(i, fmi3Error, "A model with delays has no directional derivatives.");
    Engine *e = engine_of(i);
    if (refresh(i)) return failure(i);

    int from_starts = i->now.phase == INITIALISING;
    fill(i->direction, 0, LEAVES);
    for (size_t k = 0; k < known_count; k++) {
        if (knowns[k] >= VARIABLES || (kinds[knowns[k]] == COMPUTED_KIND && knowns[k] != 0))
            return complain(i, fmi3Error, "Derivatives are taken along states, inputs, parameters and time.");
        i->direction[places[knowns[k]]] += seed[k];
        from_starts &= kinds[knowns[k]] != STATE_KIND;
    }
    if (!i->now.differentiated) shoal_evaluate(e, &slopes, i->slopes);
    i->now.differentiated = 1;
    if (!(from_starts ? follow_starts(i, e) : follow_equations(e, &model.implicit, &slope_pattern, i->slopes, i->direction)))
        return complain(i, bad_point(i), "The algebraic equations are singular here, so there is no derivative.");

    for (size_t k = 0; k < unknown_count; k++) {
        if (slope_rows[unknowns[k]] < 0)
            return complain(i, fmi3Error, "Derivatives are taken of the variables that ModelStructure lists.");
        out[k] = along(&slope_pattern, i->slopes, slope_rows[unknowns[k]], i->direction);
        if (!is_finite(out[k])) return complain(i, bad_point(i), "A derivative is not finite here.");
    }
    return success(i);
}
