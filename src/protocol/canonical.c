#include "protocol/canonical.h"

#include "protocol/line.h"

/* Enough for all flags but L and P, each at its longest, and the line's end. */
enum { ROOM_FOR_FLAGS = 256 };

/* memcached turns a negative expiry into this date in 1970, and twemproxy cannot read the sign. */
static uint32_t unsigned_expiry(int32_t expiry)
{
    return expiry < 0 ? RELATIVE_EXPIRY_MAX + 1 : (uint32_t)expiry;
}

static void add_argument(struct line *line, uint64_t number)
{
    line_add_char(line, ' ');
    line_add_number(line, number);
}

static void add_flag(struct line *line, const struct meta_flag *flag)
{
    /* Other flags can grow when they are rewritten. A hint has no effect on memcached, so it gives way. */
    bool is_hint = flag->letter == 'L' || flag->letter == 'P';
    if (is_hint && line->size + flag->text.size > BACKEND_LINE_MAX - ROOM_FOR_FLAGS)
        return;
    line_add_char(line, ' ');
    line_add_char(line, flag->letter);
    if (flag->type == TOKEN_EXPIRY)
        line_add_number(line, unsigned_expiry(flag->expiry));
    else if (flag->type == TOKEN_NUMBER)
        line_add_number(line, flag->number);
    else if (flag->type == TOKEN_TEXT)
        line_add(line, flag->text);
}

static void add_meta_arguments(struct line *line, const struct command *command,
                               const struct arguments *arguments, size_t value_size)
{
    if (command->verb == VERB_MS)
        add_argument(line, value_size);
    for (size_t i = 0; i < arguments->flag_count; i++)
        add_flag(line, &arguments->flags[i]);
    /* memcached 1.6.45 sees the b of an me only if another word follows it. */
    if (command->verb == VERB_ME && command_has_flag(command, 'b'))
        line_add(line, SLICE(" b"));
}

static void add_classic_arguments(struct line *line, const struct command *command,
                                  const struct arguments *arguments, size_t value_size)
{
    enum verb verb = command->verb;
    if (verb_has_value(verb)) {
        add_argument(line, arguments->client_flags);
        add_argument(line, unsigned_expiry(command->expiry));
        add_argument(line, value_size);
    }
    if (verb == VERB_CAS || verb == VERB_INCR || verb == VERB_DECR)
        add_argument(line, arguments->number);
    else if (verb == VERB_TOUCH || (verb == VERB_FLUSH_ALL && command->expiry > 0))
        add_argument(line, unsigned_expiry(command->expiry));
    else if (verb == VERB_DELETE && key_cannot_end_line(command->key))
        add_argument(line, 0); /* the delay of older protocols, which every version accepts */
}

static void write_line(struct line *line, const struct command *command, const struct arguments *arguments,
                       size_t value_size)
{
    line_add(line, VERBS[command->verb].name);
    /* Only `stats locate` can have more than a key's bytes here, and it goes to no backend. */
    if (command->key.size && command->key.size <= KEY_MAX) {
        line_add_char(line, ' ');
        line_add_key(line, command);
    }
    if (verb_is_meta(command->verb))
        add_meta_arguments(line, command, arguments, value_size);
    else
        add_classic_arguments(line, command, arguments, value_size);
    line_add(line, SLICE("\r\n"));
}

static void copy_to_message(struct command *command, const struct line *line, struct slice value)
{
    bool has_value = verb_has_value(command->verb);
    size_t size = line->size + (has_value ? value.size + 2 : 0);
    struct block *block = block_new(size);
    command->message = (struct bytes){ 0 };
    if (!block)
        return;
    char *end = mempcpy(block->data, line->data, line->size);
    if (has_value)
        mempcpy(mempcpy(end, value.data, value.size), "\r\n", 2);
    command->message = (struct bytes){ { block->data, size }, block };
}

void canonical_compose(struct command *command, const struct arguments *arguments, struct slice value)
{
    char text[BACKEND_LINE_MAX];
    struct line line = { .data = text };
    write_line(&line, command, arguments, value.size);
    copy_to_message(command, &line, value);
}

void canonical_rewrite(struct parsed_line *parsed, char *request, size_t line_size, struct block *block)
{
    struct command *command = &parsed->command;
    struct slice value = parsed_value(parsed, request + line_size);
    char text[BACKEND_LINE_MAX];
    struct line line = { .data = text };
    write_line(&line, command, &parsed->arguments, value.size);
    if (value.size < BLOCK_WORTH_SHARING || line.size > line_size) {
        copy_to_message(command, &line, value);
        return;
    }
    command->key.data = memmove(parsed->key_copy, command->key.data, command->key.size);
    char *start = memcpy(request + line_size - line.size, line.data, line.size);
    command->message = (struct bytes){ { start, line.size + parsed->value_size }, block_hold(block) };
}

size_t canonical_retrieval_start(const struct command *command, char out[BACKEND_LINE_MAX])
{
    struct line line = { 0 };
    line.data = out;
    line_add(&line, VERBS[command->verb].name);
    if (command->writes)
        add_argument(&line, unsigned_expiry(command->expiry));
    return line.size;
}
