#include "protocol/compose.h"

#include <time.h>

#include "protocol/canonical.h"
#include "protocol/line.h"
#include "protocol/words.h"

/* A command that is being put together. */
struct draft {
    struct command *command;
    struct arguments arguments;
};

static void add_flag(struct draft *draft, struct meta_flag flag)
{
    arguments_add_flag(&draft->arguments, draft->command, flag);
}

/* For flags that have no token. */
static void add_flags(struct draft *draft, const char *letters)
{
    for (; *letters; letters++)
        add_flag(draft, (struct meta_flag){ .letter = *letters });
}

static void add_cas(struct draft *draft, uint64_t cas)
{
    add_flag(draft, (struct meta_flag){ 'C', TOKEN_NUMBER, .number = cas });
}

static void begin(struct draft *draft, struct command *command, enum verb verb, struct slice key)
{
    *command =
        (struct command){ .verb = verb, .key = key, .writes = verb_has_key(verb) && !verb_is_lookup(verb) };
    draft->command = command;
    draft->arguments.flag_count = 0;
    if (base64_is_needed(key))
        add_flags(draft, "b");
}

/* For a command that has no value. */
static void finish(struct draft *draft)
{
    canonical_compose(draft->command, &draft->arguments, SLICE(""));
}

static void compose_with_flags(struct command *command, enum verb verb, struct slice key, const char *letters)
{
    struct draft draft;
    begin(&draft, command, verb, key);
    add_flags(&draft, letters);
    finish(&draft);
}

void compose_fetch(struct command *command, struct slice key)
{
    compose_with_flags(command, VERB_MG, key, "vftcku");
}

void compose_peek(struct command *command, struct slice key)
{
    compose_with_flags(command, VERB_ME, key, "");
}

void compose_summary(struct command *command, struct slice key)
{
    compose_with_flags(command, VERB_MG, key, "tcu");
}

void compose_flags_and_token(struct command *command, struct slice key)
{
    compose_with_flags(command, VERB_MG, key, "fc");
}

static void begin_store(struct draft *draft, struct command *command, struct slice key,
                        const struct item *item, enum store_mode mode)
{
    begin(draft, command, VERB_MS, key);
    if (item->has_binary_key && !command_has_flag(command, 'b') && key.size <= BASE64_KEY_MAX)
        add_flags(draft, "b");
    command->mode = (char)mode;
    add_flags(draft, "c");
    add_flag(draft, (struct meta_flag){ 'F', TOKEN_NUMBER, .number = item->flags });
    add_flag(draft, (struct meta_flag){ 'T', TOKEN_EXPIRY, .expiry = item->expiry });
    add_flag(draft, (struct meta_flag){ 'M', TOKEN_TEXT, .text = { &command->mode, 1 } });
}

void compose_store(struct command *command, struct slice key, const struct item *item, enum store_mode mode)
{
    struct draft draft;
    begin_store(&draft, command, key, item, mode);
    canonical_compose(command, &draft.arguments, item->value.slice);
}

void compose_store_if_unchanged(struct command *command, struct slice key, const struct item *item,
                                uint64_t cas)
{
    struct draft draft;
    begin_store(&draft, command, key, item, STORE_ALWAYS);
    add_cas(&draft, cas);
    canonical_compose(command, &draft.arguments, item->value.slice);
}

/* Uses the classic command where it can, since that works on servers without meta commands. */
void compose_delete(struct command *command, struct slice key)
{
    compose_with_flags(command, base64_is_needed(key) ? VERB_MD : VERB_DELETE, key, "");
}

void compose_delete_if_unchanged(struct command *command, struct slice key, uint64_t cas)
{
    struct draft draft;
    begin(&draft, command, VERB_MD, key);
    add_cas(&draft, cas);
    finish(&draft);
}

void compose_return_lease(struct command *command, struct slice key)
{
    compose_with_flags(command, VERB_MD, key, "I");
}

void compose_flush(struct command *command, int32_t delay)
{
    struct draft draft;
    begin(&draft, command, VERB_FLUSH_ALL, SLICE(""));
    command->expiry = delay;
    finish(&draft);
}

void compose_stats(struct command *command)
{
    compose_with_flags(command, VERB_STATS, SLICE(""), "");
}

static int32_t shortened(int32_t expiry, int32_t seconds)
{
    bool is_too_far = expiry > RELATIVE_EXPIRY_MAX ? expiry - time(NULL) > seconds : expiry > seconds;
    return expiry == 0 || is_too_far ? seconds : expiry;
}

/* Whether it stores an item that lacks an expiry unless there is a T. With x, md stores an empty one. */
static bool stores_item(const struct command *command)
{
    return command->verb == VERB_MS || (command->verb == VERB_MD && command_has_flag(command, 'x'));
}

static void shorten_flags(struct command *command, struct arguments *arguments, int32_t seconds)
{
    if (stores_item(command) && !command_has_flag(command, 'T'))
        arguments_add_flag(arguments, command, (struct meta_flag){ 'T', TOKEN_EXPIRY, .expiry = 0 });
    for (struct meta_flag *flag = arguments->flags; flag < arguments->flags + arguments->flag_count; flag++) {
        if (flag->letter == 'T' || flag->letter == 'N')
            flag->expiry = shortened(flag->expiry, seconds);
    }
}

void compose_short_lived(struct command *command, const struct command *original, int32_t seconds)
{
    *command = *original;
    command->expiry = shortened(original->expiry, seconds);
    if (!original->message.slice.data)
        return;
    struct parsed_line parsed;
    struct slice line = command_words(original);
    line.size += strlen("\r\n");
    parse_line(line, &parsed);
    shorten_flags(command, &parsed.arguments, seconds);
    canonical_compose(command, &parsed.arguments, parsed_value(&parsed, slice_end(line)));
}

size_t compose_miss(const struct command *command, char out[BACKEND_LINE_MAX])
{
    struct line line = { 0 };
    line.data = out;
    struct slice words = command->verb == VERB_MG ? command_words(command) : SLICE("");
    word_next(&words);
    word_next(&words);
    line_add(&line, SLICE("EN"));
    for (struct slice word; (word = word_next(&words)).size;) {
        if (word.data[0] != 'O' && word.data[0] != 'k')
            continue;
        line_add_char(&line, ' ');
        line_add(&line, word);
        if (word.data[0] == 'k')
            line_add_key(&line, command);
        if (word.data[0] == 'k' && command_has_flag(command, 'b'))
            line_add(&line, SLICE(" b"));
    }
    line_add(&line, SLICE("\r\n"));
    return line.size;
}
