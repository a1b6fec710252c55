/* ---- Modes: the sides of all relations, and the values of all floors, that agree with the equations ---- */

static int side(const Core *c, int k) {
    return c->v[relations[k].mode] != 0;
}

/* What a relation's guard must pass for it to change sides. */
static double bar(const Core *c, int k) {
    return c->levels[k] + (side(c, k) ? -c->bands[k] : c->bands[k]);
}

/* Works out the side that each relation is on, and the time of the next known crossing. Unless `literal`, a relation
 * that crosses at a known time takes the side that it is about to be on. Returns how many modes disagree. */
static int find_sides(Core *c, int literal) {
    const double now = c->v[0] + INSTANT * fabs(c->v[0]);
    int wrong = 0;
    evaluate(c, &guards, c->guards);
    c->next_time = INFINITY;
    for (int k = 0; k < RELATIONS; k++) {
        const int timing = relations[k].timing;
        /* A guard that a jump has made exactly zero is not noise. */
        c->wanted[k] = c->guards[k] > (c->guards[k] == 0 ? c->levels[k] : bar(c, k));
        if (TIMED && timing >= 0 && c->guards[RELATIONS + TIMED + timing] != 0) {
            const double slope = c->guards[RELATIONS + TIMED + timing],
                         crossing = -c->guards[RELATIONS + timing] / slope;
            if (!literal && !isnan(crossing)) c->wanted[k] = crossing <= now ? slope > 0 : slope < 0;
            if (crossing > now && crossing < c->next_time) c->next_time = crossing;
        }
        wrong += c->wanted[k] != side(c, k);
    }
    return wrong;
}

static void reset_levels(Core *c) {
    for (int k = 0; k < RELATIONS; k++) c->levels[k] = relations[k].strict ? 0 : -1e-300;
}

/* Flipping relation k changes the hash of the modes by ^ mix(k). */
static unsigned long long mix(int k) {
    unsigned long long x = ((unsigned long long)k + 1) * 0x9E3779B97F4A7C15ULL;
    x = (x ^ (x >> 31)) * 0x9E3779B97F4A7C15ULL;
    return x ^ (x >> 29);
}

static int was_tried(const Core *c, int count, unsigned long long key) {
    while (count--)
        if (c->tried[count] == key) return 1;
    return 0;
}

/* Brings the unknowns in line with the modes, and works out the sides that they call for. */
static int try_sides(Core *c, int starting, int *wrong) {
    int status = FINE;
    if (starting) {
        copy(c->v + 1, c->seeded, UNKNOWNS);
        c->keep_digits = 0;
    }
    if (starting ? INITIAL > 0 : ALGEBRAIC > 0) status = satisfy(c, starting ? &initial : &algebraic);
    c->keep_digits = 1;
    *wrong = find_sides(c, starting);
    return status;
}

/* Whether a relation's own side leaves its guard without a value, as two closed switches in parallel do. */
static int is_singular(const Core *c, int k) {
    return relations[k].loop >= 0 && !(fabs(c->guards[k]) <= DBL_MAX);
}

static int any_singular(const Core *c) {
    for (int k = 0; k < RELATIONS; k++)
        if (is_singular(c, k)) return 1;
    return 0;
}

enum { WRONG, NEARLY, RIGHT };

/* Keeps the sides of the relations in suspect loops, and lets the others follow their guards. */
static int judge(Core *c, int starting) {
    for (int pass = 0; pass < 10; pass++) {
        int wrong, followed = 0, noise = 1;
        const int status = try_sides(c, starting, &wrong);
        for (int k = 0; k < RELATIONS; k++) {
            if (c->wanted[k] == side(c, k)) continue;
            if (relations[k].loop >= 0 && c->suspect[relations[k].loop]) {
                noise &= relations[k].timing < 0 && fabs(c->guards[k]) <= 1e-7;
            } else {
                c->v[relations[k].mode] = c->wanted[k];
                followed = 1;
            }
        }
        if (!followed) return status || any_singular(c) ? WRONG : !wrong ? RIGHT : noise ? NEARLY : WRONG;
    }
    return WRONG;
}

/* Steps to the next subset of `count` items: those of one size in order, and then the first that is larger. */
static int next_subset(int *members, int size, int count) {
    int k = size - 1;
    while (k >= 0 && members[k] == count - size + k) k--;
    if (k < 0) size++;
    members[k < 0 ? 0 : k] = k < 0 ? 0 : members[k] + 1;
    for (k = k < 0 ? 1 : k + 1; k < size; k++) members[k] = members[k - 1] + 1;
    return size;
}

/* Tries the sides in the suspect loops, nearest to c->first first. Where none are consistent, takes the first against
 * which only rounding speaks, and moves their levels a little. Returns whether it found any. */
static int search_sides(Core *c, int starting) {
    int count = 0, nearly = 0, members[12] = {0}, wrong;
    for (int k = 0; k < RELATIONS; k++)
        if (relations[k].loop >= 0 && c->suspect[relations[k].loop]) c->open[count++] = k;
    for (int trial = 0, size = 0; trial < 1024 && size <= count; trial++, size = next_subset(members, size, count)) {
        for (int k = 0; k < RELATIONS; k++) c->v[relations[k].mode] = c->first[k];
        for (int k = 0; k < size; k++) c->v[relations[c->open[members[k]]].mode] = !c->first[c->open[members[k]]];
        const int verdict = judge(c, starting);
        if (verdict == RIGHT) return 1;
        if (verdict == NEARLY && !nearly++)
            for (int k = 0; k < RELATIONS; k++) c->nearly[k] = (char)side(c, k);
    }
    if (!nearly) return 0;
    for (int k = 0; k < RELATIONS; k++) c->v[relations[k].mode] = c->nearly[k];
    if (try_sides(c, starting, &wrong)) return 0;
    for (int k = 0; k < RELATIONS; k++)
        if (c->wanted[k] != c->nearly[k]) c->levels[k] = (c->nearly[k] ? -1 : 1) * (2 * fabs(c->guards[k]) + 1e-300);
    return 1;
}

static int no_side(Core *c, const char *name) {
    return fail(c, "There is no consistent side for ", name,
                ": whichever is taken, the equations call for the other or have no solution. Add hysteresis or a "
                "state inside this loop, and give ideal switches a small Ron and Goff.");
}

/* Flips all that are wrong at once; if that goes in circles, one at a time (Murty's rule); and then searches. */
static int settle_sides(Core *c, int starting) {
    int tried = 0, one_at_a_time = 0, status = FINE, last = -1, wrong;
    unsigned long long key = 0;
    memset(c->suspect, 0, sizeof c->suspect);
    for (int pass = 0, flipped = 1; pass < PASSES && flipped; pass++) {
        status = try_sides(c, starting, &wrong);
        if (!status && !wrong && !any_singular(c)) return FINE;
        if (!pass) memcpy(c->first, c->wanted, sizeof c->first);
        if (any_singular(c)) break;
        if (!one_at_a_time && was_tried(c, tried, key)) {
            one_at_a_time = 1;
            tried = 0;
        }
        c->tried[tried++] = key;
        flipped = 0;
        for (int k = 0; k < RELATIONS && !(one_at_a_time && flipped); k++) {
            if (c->wanted[k] == side(c, k) || (one_at_a_time && was_tried(c, tried, key ^ mix(k)))) continue;
            c->v[relations[k].mode] = c->wanted[k];
            key ^= mix(k);
            flipped = 1;
            if (relations[k].loop >= 0) c->suspect[relations[last = k].loop] = 1;
        }
    }
    for (int k = 0; k < RELATIONS; k++)
        if (relations[k].loop >= 0 && (status || is_singular(c, k))) c->suspect[relations[last = k].loop] = 1;
    if (last < 0) return status ? status : no_side(c, "a relation");
    return search_sides(c, starting) ? FINE : status ? status : no_side(c, event_names[ACTIONS + last]);
}

/* Leaves the conditions of the Whens in c->conditions. */
static int settle(Core *c, int starting) {
    int moved = 0;
    reset_levels(c);
    for (int pass = 0; pass < 100; pass++) {
        if (settle_sides(c, starting)) return FAILED;
        evaluate(c, &conditions, c->conditions);
        moved = -1;
        for (int k = 0; k < COUNTERS; k++) {
            const double count = c->conditions[ACTIONS + k], before = c->v[counter_places[k]];
            if (count != before && !(isnan(count) && isnan(before))) moved = k;
            c->v[counter_places[k]] = count;
        }
        if (moved < 0) return FINE;
    }
    return no_side(c, event_names[ACTIONS + RELATIONS + moved]);
}
