/*
 * Makes sure that a reply which names no key, such as STORED or a number, is its request's own.
 *
 * Replies are matched to requests by their order. If one is lost or repeated, each later one goes to the
 * wrong request, and between two requests of one kind nothing shows that. So the link holds such replies
 * until a request of another kind, later in the queue, has had a reply that only it could have. After a loss
 * or a repeat, a reply would have come that does not fit, and the link would have been reset.
 *
 * A retrieval serves for this, since its replies fit no other command. A batch that does not end in one gets
 * a fence: `mn`, or where there are no meta commands, a delete and a get of a key that nobody uses.
 *
 * SERVER_ERROR fits every command, so it can hide a loss or a repeat. After one the count is ambiguous, and
 * the link holds every reply until a fence has been answered without an error. twemproxy answers with that
 * error if the key's server is dead, so the next fence then takes another key.
 */
#include <stdio.h>

#include "link/private.h"
#include "protocol/compose.h"

/* With half of a twemproxy's servers dead, this many keys all fail once in four billion times. */
enum { FENCE_KEYS_MAX = 32 };

struct internal_request {
    struct request request;
    struct command command;
    unsigned key_number;
    char key[FENCE_KEY_SIZE];
};

struct held_reply {
    struct held_reply *next;
    struct request *request;
    struct outcome outcome; /* holds its bytes */
};

/* The keys differ well before their end, or FNV would hash them side by side. */
struct slice link_fence_key(const struct link *link, char out[FENCE_KEY_SIZE])
{
    snprintf(out, FENCE_KEY_SIZE, "chashd:%08x:fence", link->fencing.key_number * 2654435761U);
    return slice_of(out);
}

static void add_internal_request(struct link *link, enum request_role role, enum verb verb)
{
    struct internal_request *internal = heap_alloc(sizeof *internal);
    if (!internal) {
        link->stream.output.failed = true;
        return;
    }
    internal->request = (struct request){ .command = &internal->command, .role = role };
    internal->key_number = link->fencing.key_number;
    if (!verb_has_key(verb)) {
        struct slice line = verb == VERB_MN ? SLICE("mn\r\n") : SLICE("version\r\n");
        internal->command = (struct command){ .verb = verb, .message.slice = line };
    } else if (verb == VERB_GET) {
        internal->command = (struct command){ .verb = VERB_GET, .key = link_fence_key(link, internal->key) };
    } else {
        compose_delete(&internal->command, link_fence_key(link, internal->key));
        link->stream.output.failed |= !command_is_complete(&internal->command);
    }
    link->fencing.bytes_out += internal->command.message.slice.size;
    link_enqueue(link, &internal->request);
}

/* memcached writes to its socket at each mn. Within a batch, `version` spares both sides that packet. */
void link_add_fence(struct link *link, enum fence_place place)
{
    if (place == WITHIN_BATCH && link->capabilities.version[0]) {
        add_internal_request(link, REQUEST_FENCE, VERB_VERSION);
    } else if (capabilities_have_meta(&link->capabilities)) {
        add_internal_request(link, REQUEST_FENCE, VERB_MN);
    } else {
        add_internal_request(link, REQUEST_FENCE, VERB_DELETE);
        add_internal_request(link, REQUEST_FENCE, VERB_GET);
    }
    link->fencing.is_due = false;
    link->fencing.mg_count = 0;
    link->fencing.under_way++;
}

void link_add_filler_key(struct link *link)
{
    add_internal_request(link, REQUEST_FILLER, VERB_GET);
}

/*
 * A delete that gets its own kind of reply shows that none was lost, and the get after it that none was
 * repeated. By the time that the get ends here, replies.c has released what was held.
 */
static void end_fence(struct link *link, const struct internal_request *internal,
                      const struct outcome *outcome)
{
    struct fencing *fencing = &link->fencing;
    fencing->bytes_in += outcome->reply.bytes.slice.size;
    if (internal->command.verb != VERB_GET)
        fencing->is_ambiguous = reply_is_error(outcome->reply.kind);
    if (internal->command.verb == VERB_DELETE)
        return;
    fencing->under_way--;
    if (!fencing->is_ambiguous) {
        fencing->keys_failed = 0;
        link_release_held(link);
    } else if (internal->key_number == fencing->key_number) {
        fencing->key_number++;
        fencing->keys_failed++;
    }
}

void link_end_internal_request(struct link *link, struct request *request, const struct outcome *outcome)
{
    struct internal_request *internal = CONTAINER_OF(request, struct internal_request, request);
    if (outcome && request->role == REQUEST_FENCE)
        end_fence(link, internal, outcome);
    command_drop(&internal->command);
    heap_free(internal, sizeof *internal);
}

bool link_cannot_fence(const struct link *link)
{
    return link->fencing.keys_failed >= FENCE_KEYS_MAX;
}

/* Most replies are verified before the input is next read, so they are only referred to at first. */
void link_hold_reply(struct link *link, struct request *request, const struct outcome *outcome)
{
    struct fencing *fencing = &link->fencing;
    struct held_reply *held = heap_alloc(sizeof *held);
    if (!held) {
        link_deliver(link, request, &(struct outcome){ .failure = FAILURE_RESOURCES });
        return;
    }
    held->next = NULL;
    held->request = request;
    held->outcome = *outcome;
    if (outcome->reply.bytes.block)
        block_hold(outcome->reply.bytes.block);
    *(fencing->first_held ? &fencing->last_held->next : &fencing->first_held) = held;
    fencing->last_held = held;
    if (!fencing->first_uncopied)
        fencing->first_uncopied = held;
}

/* A reply for whose copy there is no memory keeps its reference to the input block. */
void link_copy_held(struct link *link)
{
    for (struct held_reply *held = link->fencing.first_uncopied; held; held = held->next) {
        struct bytes *bytes = &held->outcome.reply.bytes;
        struct bytes copy = bytes->block ? bytes_keep(*bytes) : *bytes;
        if (!copy.block)
            continue;
        block_release(bytes->block);
        *bytes = copy;
        held->outcome.reply.key = held->request->command->key;
    }
    link->fencing.first_uncopied = NULL;
}

struct request *link_take_held(struct link *link)
{
    struct held_reply *held = link->fencing.first_held;
    if (!held)
        return NULL;
    struct request *request = held->request;
    link->fencing.first_held = held->next;
    if (link->fencing.first_uncopied == held)
        link->fencing.first_uncopied = held->next;
    block_release(held->outcome.reply.bytes.block);
    heap_free(held, sizeof *held);
    return request;
}

OUT_OF_LINE void link_release_held(struct link *link)
{
    while (link->fencing.first_held && !link->fencing.is_ambiguous) {
        link_deliver(link, link->fencing.first_held->request, &link->fencing.first_held->outcome);
        link_take_held(link);
    }
}
