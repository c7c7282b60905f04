/*
 * A codec is one client protocol. It decodes a client's bytes into commands, and encodes their outcomes as
 * bytes again. It does no I/O and knows nothing of clients or pools, and the rest of proxy/ knows no
 * protocol's syntax.
 */
#pragma once

#include "base/input.h"
#include "base/output.h"
#include "link/request.h"
#include "protocol/login.h"

/* How far a codec has got with the front of one client's input. Start it as { 0 }. */
struct decoder {
    size_t expected; /* the size of a command that is still arriving, or 0 */
    size_t to_skip;  /* bytes to drop before the next command */

    /* For the text codec alone. */
    size_t skip_if_no_crlf; /* this many more to drop after those, unless a CRLF comes next */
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

/* Drops that many bytes: those that have arrived now, and the rest as they come. */
static inline void decoder_skip(struct decoder *decoder, struct input *input, size_t size)
{
    size_t present = MIN(size, input_size(input));
    input->start += present;
    decoder->to_skip = size - present;
}

/* Until a client has logged in, a codec never waits for more input than this. */
#define LOGIN_INPUT_MAX (4 * KB)

/* What the client may be given now. */
struct decode_limits {
    size_t room;  /* how many more requests may start */
    bool is_idle; /* none is under way. A command that concerns every key waits for that */
    bool has_passwords;
    bool needs_login; /* nothing but a login is to be decoded */
    size_t (*max_value)(const void *context, struct slice key);
    const void *context;
};

enum decode_result {
    DECODE_NEEDS_INPUT,
    DECODE_NEEDS_ROOM,  /* there is more to decode, once the limits allow it */
    DECODED_KEYS,       /* some `keys` of one or more retrievals that are like `command` */
    DECODED_COMMAND,    /* a `command` to run, for at most one key, whose message the caller takes */
    DECODED_ANSWERED,   /* a `command` that `answer` answers in full */
    DECODED_DUMP,       /* a request for the keys in `slab_classes` */
    DECODED_TRACE,      /* a request for a trace, with its `arguments` */
    DECODED_QUIT,       /* with a last `answer` */
    DECODED_LOGIN,      /* a `login` that is still in the input, with its `answer` and its `refusal` */
    DECODED_LOGIN_STEP, /* an `answer` that says whether or how to log in */
    DECODED_REFUSED,    /* bad input, which has been skipped, and the `answer` to it */
    DECODED_TOO_LARGE,  /* the same, for a `command` whose `value_size` is past max_value */
    DECODED_FATAL,      /* input after which the client must be closed, with an `answer` and a `reason` */
};

enum { DECODED_KEYS_MAX = 32, DECODED_ANSWER_MAX = 512 };

/* What is kept of a request, beside its command, until it is answered. */
struct __attribute__((packed)) tag {
    uint8_t verb; /* what the client asked for, which may go to the backend as another command */

    /* For the binary codec alone. */
    uint8_t opcode;
    uint8_t long_key_size; /* if not 0, the client's key lies straight after the command's short name */
    uint32_t opaque;
};

/* It points into itself and into the input, so it lasts until the input is next read or shrunk. */
struct decoded {
    struct command command;
    struct slice answer; /* empty if the client is to get none */
    const char *reason;  /* for the log: what follows "closed client ADDRESS, which" */
    uint64_t slab_classes;
    struct slice arguments;
    size_t value_size;

    struct login login;
    size_t login_size; /* in the input */
    struct slice refusal;

    size_t key_count;
    size_t command_count; /* that start among these keys */
    uint32_t last_keys;   /* bit i is set if key i is the last of a retrieval that needs end_retrieval */
    bool has_tags;        /* one for each key. Otherwise the first is for them all, as it is for a command */
    struct slice keys[DECODED_KEYS_MAX];
    struct tag tags[DECODED_KEYS_MAX];

    char key_copy[2 * KEY_MAX];
    char answer_copy[DECODED_ANSWER_MAX], refusal_copy[DECODED_ANSWER_MAX];
};

_Static_assert(DECODED_KEYS_MAX <= 32, "each key has a bit in last_keys");

static inline bool decoded_ends_retrieval(const struct decoded *decoded, size_t key_index)
{
    return decoded->last_keys >> key_index & 1;
}

/* A command, or one key of a retrieval, that has ended. */
struct ended {
    const struct command *command;
    struct tag tag;
    const struct outcome *outcome;
    enum failure failure; /* the outcome's, or none if that is to look like a miss */
};

/* What the client is to get: the head and then the body. Both start empty, and either may stay so. */
struct encoded {
    struct slice head;
    struct bytes body;   /* most often some of the reply's own bytes */
    struct block *owned; /* if the codec sets it, its caller releases it */
    char buffer[BACKEND_LINE_MAX];
};

struct codec {
    /* Takes one command, or some keys of retrievals, off the front of the input. */
    enum decode_result (*decode)(struct decoder *decoder, struct input *input,
                                 const struct decode_limits *limits, struct decoded *decoded);

    void (*encode)(const struct ended *ended, struct encoded *encoded);

    /*
     * Adds what follows the last key of a retrieval, if the protocol has such a thing. `failure` is that of
     * any of its keys, unless it is to look like a miss.
     */
    void (*end_retrieval)(struct output *output, enum failure failure);

    /* The keys of a retrieval skip `encode`, since the client reads a backend's VALUE blocks as they are. */
    bool passes_values;
};
