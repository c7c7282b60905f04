/*
 * A dump answers a client's `lru_crawler metadump` with the keys that the client could get, from one backend
 * after another. It can take hours, so it holds no generation: each call brings the current one.
 */
#pragma once

#include "base/output.h"
#include "net/client_address.h"
#include "topology/generation_ref.h"

struct dump;

enum dump_status {
    DUMP_GOES_ON,
    DUMP_ENDED,
    DUMP_FAILED, /* the output ends in an error, and the client is to be closed */
};

/*
 * `classes` is as metadump_parse_request gives it. `on_news` is deferred on `loop` when the dump can go on,
 * or has added to `output`. Both must last until dump_close. Returns NULL if memory runs out.
 */
struct dump *dump_open(struct loop *loop, const struct client_address *client, uint64_t classes,
                       struct output *output, struct task *on_news);

/*
 * Adds lines to the output until that is full or a backend must be waited for. Call it again when the output
 * has shrunk, too. `pool` is the client's, or NULL if it has none any more.
 */
enum dump_status dump_advance(struct dump *dump, struct generation_ref *ref, const struct pool *pool);

/* The buffers that closing it would free, beside the output. */
size_t dump_bytes_held(const struct dump *dump);

/* At any point. Accepts NULL. */
void dump_close(struct dump *dump);
