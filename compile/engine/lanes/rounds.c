/* ---- The tables of a batch as rounds, each with one instance in every lane ----
 *
 * kernel.c reads them. A column, which is one input or one output of all lanes, is "plain" if its places follow each
 * other, and is then read or written where it lies. The others go through spare vectors. A round is written as:
 *
 *   how far on the next round is written, or 0 for the last;
 *   how many rounds it stands for: in each next one the plain columns lie LANES further on, and the others stay;
 *   for each input and each output, its first place if it is plain, or else where its spare lies, counted back from the
 *     end of the spares;
 *   for each set of inputs that come in packets (see packets.py), the packet of each lane. They take the first spares;
 *   the groups of the other inputs, and then those of the other outputs.
 *
 * The columns of a group have the same distances between their lanes, as all variables of one set of neighbours do.
 * A group is the number of its columns, those distances, and each column's first place. A zero ends the groups.
 */

enum { FOLLOWER, REPEATS, CODES };

/* A row for each instance, and a column for each input or each output. */
typedef struct {
    const int *places;
    int rows, columns;
    const int *spare_of; /* for each column, its spare if it comes in packets and otherwise -1; or NULL */
} Table;

/* The last instance stands in the lanes that are left over. */
static int place_in(const Table *table, int round, int lane, int column) {
    const int row = round * LANES + lane < table->rows ? round * LANES + lane : table->rows - 1;
    return table->places[(size_t)row * (size_t)table->columns + (size_t)column];
}

static int distance_in(const Table *table, int round, int lane, int column) {
    return place_in(table, round, lane, column) - place_in(table, round, 0, column);
}

static int is_plain(const Table *table, int round, int column) {
    for (int lane = 1; lane < LANES; lane++)
        if (distance_in(table, round, lane, column) != lane) return 0;
    return 1;
}

static int has_distances(const Table *table, int round, int column, const int *distances) {
    for (int lane = 1; lane < LANES; lane++)
        if (distance_in(table, round, lane, column) != distances[lane]) return 0;
    return 1;
}

/* Whether a round follows from the one before it, whose columns have these codes. */
static int continues(const Table *table, int round, const int *codes) {
    for (int column = 0; column < table->columns; column++) {
        const int shift = codes[column] < 0 ? 0 : LANES;
        for (int lane = 0; lane < LANES; lane++)
            if (place_in(table, round, lane, column) != place_in(table, round - 1, lane, column) + shift) return 0;
    }
    return 1;
}

/* Writes a round's codes, and its groups from `next` on. Returns the end of those. */
static int *write_columns(const Table *table, int round, int *codes, int *next) {
    const int first_spare = -LANES * table->columns;
    int spare = first_spare;
    for (int column = 0; column < table->columns; column++) {
        if (table->spare_of && table->spare_of[column] >= 0) {
            codes[column] = first_spare + LANES * table->spare_of[column];
            spare += LANES;
        } else {
            codes[column] = is_plain(table, round, column) ? place_in(table, round, 0, column) : INT_MIN;
        }
    }
    for (int first = 0; first < table->columns; first++) {
        if (codes[first] != INT_MIN) continue;
        int *count = next, *distances = next + 1;
        for (int lane = 0; lane < LANES; lane++) distances[lane] = distance_in(table, round, lane, first);
        next = distances + LANES;
        for (int column = first; column < table->columns; column++) {
            if (codes[column] != INT_MIN || !has_distances(table, round, column, distances)) continue;
            codes[column] = spare;
            spare += LANES;
            *next++ = place_in(table, round, 0, column);
        }
        *count = (int)(next - distances) - LANES;
    }
    *next = 0;
    return next + 1;
}

/* Writes the rounds, and where each part of `rounds_a_part` starts in them and the last one ends. A round needs room
 * for at most 4 numbers, and LANES + 3 for each column. */
void shoal_write_rounds(const Table *gather, const Table *packets, const Table *scatter, int rounds_a_part,
                        int *rounds, int *starts) {
    int *next = rounds, *last = rounds;
    for (int round = 0; round * LANES < gather->rows; round++) {
        if (round % rounds_a_part == 0) {
            *starts++ = (int)(next - rounds);
        } else if (continues(gather, round, last + CODES) && continues(scatter, round, last + CODES + gather->columns)) {
            last[REPEATS]++;
            continue;
        }
        last[FOLLOWER] = (int)(next - last);
        last = next;
        last[FOLLOWER] = 0;
        last[REPEATS] = 1;
        int *input_codes = last + CODES, *output_codes = input_codes + gather->columns;
        next = output_codes + scatter->columns;
        for (int set = 0; set < packets->columns; set++)
            for (int lane = 0; lane < LANES; lane++) *next++ = place_in(packets, round, lane, set);
        next = write_columns(gather, round, input_codes, next);
        next = write_columns(scatter, round, output_codes, next);
    }
    *starts = (int)(next - rounds);
}
