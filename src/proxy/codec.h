/*
 * A codec is one client protocol. It decodes a client's bytes into commands, and encodes their outcomes as
 * bytes again. It does no I/O and knows nothing of clients or pools, and the rest of proxy/ knows no
 * protocol's syntax.
 */
#pragma once

#include "base/input.h"
#include "base/output.h"
#include "link/request.h"

/* How far a codec has got with the front of one client's input. Start it as { 0 }. */
struct decoder {
    size_t expected; /* the size of a command that is still arriving, or 0 */

    /* For the text codec alone. */
    size_t to_skip;         /* bytes to drop before the next command */
    size_t skip_if_no_crlf; /* this many more after those, unless a CRLF comes next */
    size_t scanned;         /* bytes known to hold no line's end */
    size_t keys_size;       /* bytes of a retrieval's keys that are yet to be decoded */
    enum verb verb;         /* of that retrieval */
    int32_t expiry;
};

/* Whether more of a command is to come, although the input may hold none of it. */
static inline bool decoder_is_skipping(const struct decoder *decoder)
{
    return decoder->to_skip || decoder->skip_if_no_crlf;
}

/* What the client may be given now. */
struct decode_limits {
    size_t room;  /* how many more requests may start */
    bool is_idle; /* none is under way. A command that concerns every key waits for that */
    size_t (*max_value)(const void *context, struct slice key);
    const void *context;
};

enum decode_result {
    DECODE_NEEDS_INPUT,
    DECODE_NEEDS_ROOM, /* there is more to decode, once the limits allow it */
    DECODED_KEYS,      /* some `keys` of the retrieval `command` */
    DECODED_COMMAND,   /* a `command` to run, whose message the caller takes */
    DECODED_ANSWERED,  /* a `command` that `answer` answers in full */
    DECODED_DUMP,      /* a request for the keys in `slab_classes` */
    DECODED_QUIT,
    DECODED_REFUSED,   /* bad input, which has been skipped, and the `answer` to it */
    DECODED_TOO_LARGE, /* the same, for a `command` whose value is past max_value */
    DECODED_FATAL,     /* input after which the client must be closed, with an `answer` and a `reason` */
};

enum { DECODED_KEYS_MAX = 32 };

/* It points into itself and into the input, so it lasts until the input is next read or shrunk. */
struct decoded {
    struct command command;
    struct slice answer; /* empty if the client is to get none */
    const char *reason;  /* for the log: what follows "closed a client that" */
    uint64_t slab_classes;

    size_t key_count;
    bool has_first_key, has_last_key;
    struct slice keys[DECODED_KEYS_MAX];

    char key_copy[KEY_MAX];
};

/* For a reply that the codec has to write itself. */
struct encode_buffer {
    struct bytes bytes;
    char data[BACKEND_LINE_MAX];
};

struct codec {
    /* Takes one command, or some keys of one, off the front of the input. */
    enum decode_result (*decode)(struct decoder *decoder, struct input *input,
                                 const struct decode_limits *limits, struct decoded *decoded);

    /*
     * Returns what the client is to get for a command, or for one key of a retrieval: the reply's own bytes,
     * or others in `buffer`. They may be empty. `failure` is the outcome's, or none if that is to look like a
     * miss.
     */
    const struct bytes *(*encode)(const struct command *command, const struct outcome *outcome,
                                  enum failure failure, struct encode_buffer *buffer);

    /*
     * Adds what follows the last key of a retrieval. `failure` is that of any of its keys, unless it is to
     * look like a miss.
     */
    void (*end_retrieval)(struct output *output, enum failure failure);

    /* The keys of a retrieval skip `encode`, since the client reads a backend's VALUE blocks as they are. */
    bool passes_values;
};
