#include "protocol/compose.h"

#include <time.h>

#include "protocol/draft.h"
#include "protocol/line.h"
#include "protocol/words.h"

static void compose_with_flags(struct command *command, enum verb verb, struct slice key, const char *letters)
{
    struct draft draft;
    draft_begin(&draft, command, verb, key);
    draft_add_flags(&draft, letters);
    draft_finish(&draft);
}

void compose_fetch(struct command *command, struct slice key)
{
    compose_with_flags(command, VERB_MG, key, "vftcku");
}

void compose_touch_and_fetch(struct command *command, struct slice key, int32_t expiry)
{
    struct draft draft;
    draft_begin(&draft, command, VERB_MG, key);
    command->writes = true;
    draft_add_expiry(&draft, 'T', expiry);
    draft_add_flags(&draft, "vftc");
    draft_finish(&draft);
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
    draft_begin(draft, command, VERB_MS, key);
    if (item->has_binary_key && !command_has_flag(command, 'b') && key.size <= BASE64_KEY_MAX)
        draft_add_flags(draft, "b");
    draft_add_flags(draft, "c");
    draft_add_number(draft, 'F', item->flags);
    draft_add_expiry(draft, 'T', item->expiry);
    draft_add_mode(draft, (char)mode);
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
    draft_add_number(&draft, 'C', cas);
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
    draft_begin(&draft, command, VERB_MD, key);
    draft_add_number(&draft, 'C', cas);
    draft_finish(&draft);
}

void compose_return_lease(struct command *command, struct slice key)
{
    compose_with_flags(command, VERB_MD, key, "I");
}

void compose_flush(struct command *command, int32_t delay)
{
    struct draft draft;
    draft_begin(&draft, command, VERB_FLUSH_ALL, SLICE(""));
    command->expiry = delay;
    draft_finish(&draft);
}

void compose_stats(struct command *command, struct slice group)
{
    compose_with_flags(command, VERB_STATS, group, "");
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
    struct slice value = parse_own_message(original, &parsed);
    shorten_flags(command, &parsed.arguments, seconds);
    canonical_compose(command, &parsed.arguments, value);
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
