/* ---- The sides of all relations, and the discrete values, that agree with what the equations then give ---- */

/* What `settle` is for. At the start the initial equations hold, and a relation is what it says. Later, one that
 * crosses at a known time takes the side that it is about to be on. */
enum { WITHIN_RUN, AT_START };

static int side(const Engine *e, int k) {
    return e->v[e->m->relations[k].side] != 0;
}

static void set_side(Engine *e, int k, int value) {
    e->v[e->m->relations[k].side] = value;
}

static void save_sides(const Engine *e, char *sides) {
    for (int k = 0; k < e->m->relation_count; k++) sides[k] = (char)side(e, k);
}

static void restore_sides(Engine *e, const char *sides) {
    for (int k = 0; k < e->m->relation_count; k++) set_side(e, k, sides[k]);
}

static int event_of_relation(const Model *m, int k) {
    return m->action_count + k;
}

/* What a relation's guard must pass for it to change sides. */
static double bar(const Engine *e, int k) {
    return e->levels[k] + (side(e, k) ? -e->dead_bands[k].width : e->dead_bands[k].width);
}

static void reset_levels(Engine *e) {
    for (int k = 0; k < e->m->relation_count; k++) e->levels[k] = e->m->relations[k].strict ? 0 : BELOW_ZERO;
}

/* Works out the side that each relation is on, and the time of the next known crossing. Returns how many are wrong. */
static int find_sides(Engine *e, int when) {
    const Model *m = e->m;
    const double now = e->v[0] + instant_at(e, e->v[0]);
    const double *offsets = e->guards + m->relation_count, *slopes = offsets + m->timed_count;
    int wrong = 0;
    shoal_evaluate(e, &m->guards, e->guards);
    e->next_time = INFINITY;
    for (int k = 0; k < m->relation_count; k++) {
        const int timing = m->relations[k].timing;
        /* A guard that a jump has made exactly zero is not noise. */
        e->wanted[k] = e->guards[k] > (e->guards[k] == 0 ? e->levels[k] : bar(e, k));
        if (timing >= 0 && slopes[timing] != 0) {
            const double crossing = -offsets[timing] / slopes[timing];
            if (when == WITHIN_RUN && !isnan(crossing)) e->wanted[k] = (crossing <= now) == (slopes[timing] > 0);
            if (crossing > now) e->next_time = smaller(e->next_time, crossing);
        }
        wrong += e->wanted[k] != side(e, k);
    }
    return wrong;
}

/* Brings the unknowns in line with the sides in the vector, and works out the sides that they call for. */
static int try_sides(Engine *e, int when, int *wrong) {
    if (when == AT_START) copy(e->v + 1, e->seeded, e->m->size);
    recall(e);
    const int status = when == AT_START ? meet_starts(e) : solve(e, 1);
    *wrong = find_sides(e, when);
    return status;
}

/* Whether a relation's own side leaves its guard without a value, as two closed switches in parallel do. */
static int is_singular(const Engine *e, int k) {
    const Model *m = e->m;
    if (m->relations[k].loop < 0 || is_finite(e->guards[k]) || m->relations[k].unlimited) return 0;
    /* A comparison with an infinite limit has no finite guard on either side. */
    for (int entry = m->limits.starts[k]; entry < m->limits.starts[k + 1]; entry++)
        if (isinf(e->v[m->limits.entries[entry]])) return 0;
    return 1;
}

static int any_singular(const Engine *e) {
    for (int k = 0; k < e->m->relation_count; k++)
        if (is_singular(e, k)) return 1;
    return 0;
}

enum { WRONG, NEARLY, RIGHT };

/* Keeps the sides that are being searched, and lets the others follow their guards. */
static int judge(Engine *e, int when) {
    for (int round = 0; round < MOST_FOLLOWING; round++) {
        int wrong, followed = 0, is_noise = 1;
        const int status = try_sides(e, when, &wrong);
        for (int k = 0; k < e->m->relation_count; k++) {
            if (e->wanted[k] == side(e, k)) continue;
            if (e->searched[k]) {
                is_noise &= e->m->relations[k].timing < 0 && fabs(e->guards[k]) <= GUARD_NOISE * e->largest_scale;
            } else {
                set_side(e, k, e->wanted[k]);
                followed = 1;
            }
        }
        if (followed) continue;
        if (status || any_singular(e)) return WRONG;
        return !wrong ? RIGHT : is_noise ? NEARLY : WRONG;
    }
    return WRONG;
}

/* Steps to the next subset of `count` items: those of one size in order, and then the first that is larger. */
static int next_subset(int *members, int size, int count) {
    int k = size - 1;
    while (k >= 0 && members[k] == count - size + k) k--;
    if (k >= 0) {
        members[k]++;
    } else {
        members[k = 0] = 0;
        size++;
    }
    for (k++; k < size; k++) members[k] = members[k - 1] + 1;
    return size;
}

/* Tries the sides of the relations in e->searched, nearest to e->first_sides first. Where none are consistent, takes
 * the first against which only rounding speaks, and moves their levels a little. Returns whether it found any. */
static int search_sides(Engine *e, int when) {
    int count = 0, nearly = 0, members[32] = {0}, size = 0, wrong;
    for (int k = 0; k < e->m->relation_count; k++)
        if (e->searched[k]) e->candidates[count++] = k;
    for (int trial = 0; trial < MOST_COMBINATIONS && size <= count; trial++) {
        restore_sides(e, e->first_sides);
        for (int k = 0; k < size; k++) set_side(e, e->candidates[members[k]], !e->first_sides[e->candidates[members[k]]]);
        const int verdict = judge(e, when);
        if (verdict == RIGHT) return 1;
        if (verdict == NEARLY && !nearly++) save_sides(e, e->near_sides);
        size = next_subset(members, size, count);
    }
    if (!nearly) return 0;
    restore_sides(e, e->near_sides);
    if (try_sides(e, when, &wrong)) return 0;
    for (int k = 0; k < e->m->relation_count; k++)
        if (e->wanted[k] != side(e, k)) e->levels[k] = (side(e, k) ? -1 : 1) * (2 * fabs(e->guards[k]) - BELOW_ZERO);
    return 1;
}

/* Flipping relation k changes the hash of the sides by ^ mix(k). */
static unsigned long long mix(int k) {
    unsigned long long x = ((unsigned long long)k + 1) * 0x9E3779B97F4A7C15ULL;
    x = (x ^ (x >> 31)) * 0x9E3779B97F4A7C15ULL;
    return x ^ (x >> 29);
}

static int remembered_tries(const Engine *e) {
    return 8 * e->m->relation_count + 8;
}

static int was_tried(const Engine *e, int count, unsigned long long key) {
    for (int k = 0; k < count && k < remembered_tries(e); k++)
        if (e->tried[k] == key) return 1;
    return 0;
}

/* Searches the loops of the relations in e->suspect. `status` is that of the last try, and `last` a suspect or -1. */
static int search_loops(Engine *e, int when, int status, int last) {
    const Model *m = e->m;
    const int may_open = when == AT_START && !(status && e->fault.code == FAULT_CONFLICTING_STARTS);
    int opened = 0, any = 0, wrong;
    for (int k = 0; k < m->relation_count; k++)
        if (m->relations[k].loop >= 0 && (status || is_singular(e, k))) e->suspect[m->relations[last = k].loop] = 1;
    for (int k = 0; k < m->relation_count; k++) {
        const Relation *relation = m->relations + k;
        const int is_open = may_open && relation->open && opened++ < MOST_OPEN;
        e->searched[k] = is_open || (relation->loop >= 0 && e->suspect[relation->loop]);
        any |= e->searched[k];
    }
    save_sides(e, e->last_sides);
    if (any) {
        if (search_sides(e, when)) return FINE;
        restore_sides(e, e->last_sides);
        status = try_sides(e, when, &wrong);
    }
    return status ? status : fail(e, FAULT_NO_SIDE, event_of_relation(m, last < 0 ? 0 : last));
}

/* Flips all that are wrong at once; if that goes in circles, one at a time (Murty's rule); and then searches. */
static int settle_sides(Engine *e, int when) {
    const Model *m = e->m;
    int tried = 0, one_at_a_time = 0, status = FINE, last = -1, flipped = 1, wrong;
    unsigned long long key = 0;
    for (int round = 0; round < MOST_COMBINATIONS + 4 * m->relation_count && flipped; round++) {
        status = try_sides(e, when, &wrong);
        if (!status && !wrong && !any_singular(e)) return FINE;
        if (round == 0) {
            memcpy(e->first_sides, e->wanted, (size_t)m->relation_count);
            memset(e->suspect, 0, (size_t)m->relation_count);
        }
        if (any_singular(e)) break;
        if (!one_at_a_time && was_tried(e, tried, key)) {
            one_at_a_time = 1;
            tried = 0;
        }
        e->tried[tried++ % remembered_tries(e)] = key;
        flipped = 0;
        for (int k = 0; k < m->relation_count && !(one_at_a_time && flipped); k++) {
            if (e->wanted[k] == side(e, k) || (one_at_a_time && was_tried(e, tried, key ^ mix(k)))) continue;
            set_side(e, k, e->wanted[k]);
            key ^= mix(k);
            flipped = 1;
            if (m->relations[k].loop >= 0) e->suspect[m->relations[k].loop] = 1;
            if (m->relations[k].loop >= 0 || last < 0) last = k;
        }
    }
    return search_loops(e, when, status, last);
}

/* Sides, counters, discrete equations and delays, until none changes another. */
static int settle(Engine *e, int when) {
    const Model *m = e->m;
    const Assignments *settled = &m->settled;
    const int most = MOST_ROUNDS + settled->values.size;
    int moved = -1;
    reset_levels(e);
    for (int round = 0; round < most; round++) {
        if (settle_sides(e, when)) return FAILED;
        /* Any number of breaks may be passed at once, when the time of a delay jumps. */
        if (pass_breaks(e) >= 0) {
            round--;
            continue;
        }
        shoal_evaluate(e, &settled->values, e->values);
        moved = last_change(e, settled, e->values);
        if (moved < 0) {
            for (int k = m->counter_count; k < settled->values.size; k++)
                if (isnan(e->values[k])) return fail(e, FAULT_NAN_DISCRETE, settled->places[k]);
            return FINE;
        }
        assign(e, settled, e->values);
    }
    return fail(e, FAULT_NO_VALUE, settled->places[moved]);
}

ENGINE int shoal_adopt(Engine *e) {
    return settle(e, WITHIN_RUN);
}
