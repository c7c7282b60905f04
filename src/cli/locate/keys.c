#include "cli/locate/keys.h"

#include <errno.h>
#include <unistd.h>

#include "placement/rules.h"
#include "protocol/words.h"

enum { INPUT_SIZE = 64 * KB };

static bool take_key(struct key_taker *taker, struct slice key, struct error *error)
{
    if (key.size > PLACEMENT_KEY_MAX)
        return FAIL(error, "a key is over %d bytes long: %.40s...", PLACEMENT_KEY_MAX, key.data);
    return taker->take(taker, key, error);
}

static bool take_line(struct key_taker *taker, struct slice line, struct error *error)
{
    line = line_without_end(line);
    return line.size == 0 || take_key(taker, line, error);
}

/* Leaves `input` at the unfinished line that ends it. One that is already too long fails now. */
static bool take_lines(struct key_taker *taker, struct slice *input, struct error *error)
{
    for (const char *end; (end = memchr(input->data, '\n', input->size));) {
        if (!take_line(taker, slice_between(input->data, end), error))
            return false;
        *input = slice_between(end + 1, slice_end(*input));
    }
    return input->size <= PLACEMENT_KEY_MAX + 1 || take_line(taker, *input, error);
}

/* Answers what has come before it waits for more, so a program can ask for one key at a time. */
static bool take_stdin(struct key_taker *taker, struct error *error)
{
    char buffer[INPUT_SIZE];
    for (size_t kept = 0;;) {
        ssize_t size = read(STDIN_FILENO, buffer + kept, sizeof buffer - kept);
        if (size < 0)
            return FAIL(error, "cannot read the keys: %s", strerror(errno));
        struct slice input = { buffer, kept + (size_t)size };
        if (size == 0)
            return take_line(taker, input, error);
        if (!take_lines(taker, &input, error) || !taker->flush(taker, error))
            return false;
        memmove(buffer, input.data, input.size);
        kept = input.size;
    }
}

bool keys_read(struct key_taker *taker, char **operands, size_t count, struct error *error)
{
    bool ok = count > 0 || take_stdin(taker, error);
    for (size_t i = 0; ok && i < count; i++)
        ok = take_key(taker, slice_of(operands[i]), error);
    struct error later;
    return taker->flush(taker, ok ? error : &later) && ok;
}

void keys_add_field(struct text *output, struct slice field, bool at_terminal)
{
    if (at_terminal)
        text_add_escaped(output, field, ESCAPE_TEXT);
    else
        text_add(output, field);
}
