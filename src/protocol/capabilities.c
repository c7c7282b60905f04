#include "protocol/capabilities.h"

#include <limits.h>

#include "protocol/canonical.h"
#include "protocol/words.h"

#define LEAST_VERSION_FOR_ALL_META "1.6.10"

enum {
    /* What memcached takes from its read_buf_mem_limit for each key that it has yet to answer. */
    BYTES_PER_RESPONSE = 1300,
    /* One connection uses this fraction of a thread's buffers at most, since others need them too. */
    SHARE_OF_BUFFERS = 8,
    /* What memcached adds to a key and a value to make an item, without its CAS token and client flags. */
    ITEM_OVERHEAD = 51,
};

/* twemproxy fails a whole line if one key's server is dead, so each key gets a line of its own. */
struct capabilities capabilities_of(enum command_set commands)
{
    return (struct capabilities){ commands, .keys_per_line = commands == COMMANDS_TWEMPROXY ? 1 : UINT_MAX,
                                  .can_copy = commands == COMMANDS_ALL };
}

void version_read_number(struct slice version, char number[VERSION_SIZE])
{
    size_t size = 0, most = MIN(version.size, (size_t)VERSION_SIZE - 1);
    while (size < most &&
           (version.data[size] == '.' || (version.data[size] >= '0' && version.data[size] <= '9')))
        size++;
    memcpy(number, version.data, size);
    number[size] = '\0';
}

bool version_is_chashd(struct slice version)
{
    return memmem(version.data, version.size, "chashd", strlen("chashd"));
}

void capabilities_read_version(struct capabilities *capabilities, const struct reply *reply)
{
    struct slice words = reply->bytes.slice;
    word_next(&words);
    struct slice version = word_next(&words);
    if (version_is_chashd(version))
        return; /* it protects its own backends */
    version_read_number(version, capabilities->version);
    if (!capabilities->version[0])
        return;
    capabilities->can_copy = strverscmp(capabilities->version, LEAST_VERSION_FOR_COPYING) >= 0;
    if (strverscmp(capabilities->version, LEAST_VERSION_FOR_ALL_META) < 0)
        capabilities->commands = COMMANDS_EARLY_META;
}

/*
 * memcached runs reqs_per_event lines before it sends their replies. If that takes more buffers than the
 * limit allows, it drops them all. So merged lines must be short where there is a limit.
 */
void capabilities_read_settings(struct capabilities *capabilities, const struct reply *reply)
{
    struct slice lines = reply->bytes.slice;
    capabilities->lacks_cas =
        memmem(lines.data, lines.size, "STAT cas_enabled no", strlen("STAT cas_enabled no"));
    capabilities->item_size_max = stats_find_number(lines, SLICE("STAT item_size_max "));
    uint64_t limit = stats_find_number(lines, SLICE("STAT read_buf_mem_limit "));
    uint64_t threads = stats_find_number(lines, SLICE("STAT num_threads "));
    uint64_t lines_at_once = stats_find_number(lines, SLICE("STAT reqs_per_event "));
    if (!limit || !threads || !lines_at_once)
        return;
    uint64_t keys = limit / threads / SHARE_OF_BUFFERS / BYTES_PER_RESPONSE / lines_at_once;
    capabilities->keys_per_line = (unsigned)MIN(MAX(keys, 1U), UINT_MAX);
}

/*
 * It ends a key at a CR, and refuses the 0 that has to follow the key of `delete noreply`. A key that cannot
 * be deleted must not be used at all, or an old value could not be removed.
 */
static bool twemproxy_takes(const struct command *command)
{
    enum verb verb = command->verb;
    if (verb == VERB_GAT || verb == VERB_GATS || verb_is_meta(verb) || !verb_has_key(verb))
        return false;
    return !memchr(command->key.data, '\r', command->key.size) && !key_cannot_end_line(command->key);
}

bool capabilities_allow(const struct capabilities *capabilities, const struct command *command)
{
    switch (capabilities->commands) {
    case COMMANDS_EARLY_META:
        return command->verb != VERB_MS && !command_has_flag(command, 'b');
    case COMMANDS_CLASSIC:
        return !verb_is_meta(command->verb);
    case COMMANDS_TWEMPROXY:
        return twemproxy_takes(command);
    default:
        return true;
    }
}

bool capabilities_would_drop_item(const struct capabilities *capabilities, const struct command *command)
{
    if (command->verb != VERB_MS || command->mode == 'S' || !capabilities->item_size_max)
        return false;
    size_t value_size = command->message.slice.size - command_words(command).size - 2 * strlen("\r\n");
    size_t overhead = ITEM_OVERHEAD + (capabilities->lacks_cas ? 0 : sizeof(uint64_t)) +
                      (command_has_flag(command, 'F') ? sizeof(uint32_t) : 0);
    return command->key.size + value_size + overhead > capabilities->item_size_max;
}
