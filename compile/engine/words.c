/* ---- A fault in words ---- */

/* Copies at most `most` bytes, and never half a UTF-8 character. Returns the new length. */
static int append(char *text, int length, const char *part, int most) {
    int count = 0;
    while (part[count] && count < most) count++;
    while (count && (part[count] & 0xC0) == 0x80) count--;
    for (int k = 0; k < count; k++) text[length++] = part[k];
    text[length] = 0;
    return length;
}

/* In a text, the bytes from 1 up stand for a subject from each of these lists. */
ENGINE void shoal_explain(const Fault *fault, const Words *words, char *text, int room) {
    const char *const *const lists[] = {words->variable, words->event,     words->equation, words->quantity,
                                        words->check,    words->condition, words->delay,    words->reason};
    const int list_count = (int)(sizeof lists / sizeof *lists);
    int length = 0, used = 0;
    text[0] = 0;
    for (const char *next = words->texts[fault->code]; *next && length < room - 1; next++) {
        const int left = room - 1 - length;
        if (*next > 0 && *next <= list_count) {
            /* A long name leaves room for the remedy that follows it. */
            length = append(text, length, lists[*next - 1][fault->subjects[used++]], next[1] ? left / 2 : left);
        } else {
            text[length++] = *next;
            text[length] = 0;
        }
    }
}
