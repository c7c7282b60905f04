/*
 * The inside of a coordinator, which does one pool's part in `coordinate`. All of it runs on the main thread.
 *
 * Proxies never talk to each other. One whose write has missed a backend, the target, leaves a hint on two
 * other backends, the witnesses. Whichever proxy can reach the target then delivers it, by deleting the key.
 * A witness keeps three levels of records:
 *
 *     board                 list, one for each target     segments, each from one proxy
 *     "hints <target>" ---> "<segment>" ----------------> "d <key>" "s <key> <stand-in>" ...
 *
 * Every probe reads the board. A writer works from right to left, so nothing points to what is not there yet.
 * A deliverer removes a pointer only by a CAS token that it read before it saw that nothing was left behind
 * it. A writer that appends meanwhile changes that token.
 *
 *   outbox.c, mailbox.c, segment.c   this proxy's hints: storing them, and watching until they are delivered
 *   witness.c, board.c               reading a board, and changing one
 *   delivery.c, purge.c              delivering anyone's hints: the records, and the deletes
 *   notices.c, layout_records.c      telling other proxies of a resize
 *   standing.c, layout_fetch.c       learning of one that the file lacks
 *   follower.c                       both, in a pool with `discover`
 */
#pragma once

#include "link/subrequest.h"
#include "monitor/coordination/coordinator.h"

/* Records that nobody ever delivers go in the end. */
enum { RECORD_LIFE_SECONDS = 7 * 24 * 60 * 60, CLAIM_LIFE_SECONDS = 3 };

struct coordinator {
    const struct pool *pool; /* NULL once it is closed */
    struct directory *directory;
    struct loop *loop;
    uint64_t id;
    size_t users; /* one until it is closed, and one for each thing that is under way */
    size_t deliveries;
    bool is_draining;

    struct keymap witnesses; /* by their backends' pointers */
    struct outbox *outbox;
    struct notices *notices;
    struct follower *follower;      /* does the work of `notices` in a pool with `discover` */
    struct text from_text, to_text; /* of its layouts, once a witness has needed them */
    struct event *timer;
    struct task advance;
    micros started;
};

enum rank { RANK_LEAVING, RANK_JOINING, RANK_STAYING };

/* One of the pool's backends, which is a witness for the others and may be a target itself. */
struct witness {
    struct coordinator *coordinator;
    struct backend *backend; /* held */
    uint64_t id;
    size_t references;
    bool is_gone;      /* from the pool */
    enum rank rank;    /* higher if more proxies will read its board, and for longer */
    bool is_capable;   /* it has the commands that records need */
    bool is_failing;   /* the last request for a record failed */
    micros full_until; /* it has refused to store one */
    bool has_warned;

    /* Its board. */
    bool is_reading, is_editing, was_unread;
    micros reading_since, read_at; /* when the reading under way began, and the last that worked */
    struct keymap backlogs;        /* by the ids of the targets that it lists */
    struct notice notice;
    unsigned notice_readings;
    bool must_withdraw; /* see notices_wish */
};

/* The hints that one witness keeps for one target. */
struct backlog {
    uint64_t target;
    struct backend *counted; /* the target, held, if its `boards` counts this backlog */
    bool is_listed;          /* by the last reading */
    bool is_busy;            /* with a delivery, which keeps it from being freed */
    micros delivered_to;     /* the hints that it had at this time are delivered */
    micros next_check;       /* for a target that this proxy does not have */

    /* While another proxy delivers: the list's last segment, and when it was the last. */
    uint64_t awaited;
    micros awaited_at;
};

static inline struct pool_counters *coordinator_counters(const struct coordinator *coordinator)
{
    return &coordinator->pool->state->counters[MAIN_THREAD];
}

static inline struct coordination *coordination_of(const struct coordinator *coordinator)
{
    return &coordinator->pool->state->coordination;
}

/* coordinator.c */

void coordinator_release(struct coordinator *coordinator);

/* Has it look at all that may be due, at the end of this iteration. */
void coordinator_wake(struct coordinator *coordinator);

/* The notice that the witness's board should have, given the one that it has. */
struct notice coordinator_wish(const struct witness *witness, const struct notice *present);

/* Whether it is the notice that this proxy keeps on the boards. */
bool coordinator_keeps(const struct coordinator *coordinator, const struct notice *notice);

/* Whether it has yet to learn where the other proxies put keys. */
bool coordinator_awaits_layout(const struct coordinator *coordinator);

/* Call it when the pool's layouts or its foreign layout have changed. */
void coordinator_rank_witnesses(struct coordinator *coordinator);

/* Returns the backend with that id in any pool that coordinates, or NULL. */
struct witness *coordinator_find(const struct coordinator *coordinator, uint64_t id);

/* record_request.c */

enum record_action { RECORD_GET, RECORD_FETCH, RECORD_SUMMARY, RECORD_FLAGS, RECORD_STORE, RECORD_DELETE };

struct record_command {
    enum record_action action;
    enum record_kind kind;
    uint64_t id;
    uint64_t cas; /* unless 0, a store or a delete depends on it */

    /* For a store. The value is copied. */
    enum store_mode mode;
    struct slice value;
    uint32_t flags;
    int32_t expiry;
};

typedef void record_handler(void *context, const struct outcome *outcome);

/*
 * `fanout` and `on_end` may be NULL. It may end before this returns, and fails at once if the witness is
 * gone. Commands for one witness run in order.
 */
void record_send(struct witness *witness, const struct record_command *command, struct fanout *fanout,
                 record_handler *on_end, void *context);

/* The value in the outcome of a get or a fetch. It is empty if there is none. */
struct slice record_value(const struct outcome *outcome);

/* The number after that meta flag, or 0. */
uint64_t record_number(const struct outcome *outcome, char letter);

/* Of a segment that was fetched, or whose flags were asked for. */
enum segment_state record_segment_state(const struct outcome *outcome);

static inline bool record_has_failed(const struct outcome *outcome)
{
    return outcome->failure || reply_is_error(outcome->reply.kind);
}

/* witness.c */

/* Holds the backend. Returns NULL if memory runs out. */
struct witness *witness_new(struct coordinator *coordinator, struct backend *backend);

/* For one whose backend has left the pool. Releases it. */
void witness_retire(struct witness *witness);

struct witness *witness_hold(struct witness *witness);

/* Accepts NULL. */
void witness_release(struct witness *witness);

/* Whether new hints can be stored on it now. */
bool witness_can_keep(const struct witness *witness);

/* Whether its board lacked the target in a reading that began after `time`. */
bool witness_lacks(const struct witness *witness, uint64_t target, micros time);

/* For the end of a delivery. */
void witness_settle_backlog(struct witness *witness, struct backlog *backlog);

/* board.c */

enum { TARGETS_IN_EDIT_MAX = 256 };

/*
 * Reads the board again, and rewrites it: tidy, with the notice that this proxy wishes, and without those of
 * `targets` that have no list there. If it fails, a later reading shows that it is still to do.
 */
void board_edit(struct witness *witness, const uint64_t *targets, size_t count);

/* delivery.c */

/* Delivers the backlog, unless another proxy is at it. */
void delivery_start(struct witness *witness, struct backlog *backlog, struct witness *target);

/* purge.c */

/* `reached` is SEGMENT_WAITING if it has failed. */
typedef void purge_handler(void *context, enum segment_state reached);

/* Carries out the hints in `lines`, which are not kept. May call `on_end` before it returns. */
void purge_start(struct witness *target, struct slice lines, purge_handler *on_end, void *context);

/* outbox.c */

/* Returns NULL if memory runs out. */
struct outbox *outbox_new(struct coordinator *coordinator);

/* Takes the hint. It leaves with the next outbox_advance. */
void outbox_add(struct outbox *outbox, struct queued_hint *hint);

/* Does what is due. Returns the time until it must be called again, or 0 if nothing is waiting. */
micros outbox_advance(struct outbox *outbox);

/* For a new generation, or whenever it is to look at all of its hints again. */
void outbox_follow(struct outbox *outbox);

/* Whether it is storing hints, or is about to. */
bool outbox_is_busy(const struct outbox *outbox);

/* Lets every request that waits for its hints go on. */
void outbox_end_waits(struct outbox *outbox);

/* For a coordinator that is closing. */
void outbox_close(struct outbox *outbox);

/* Nothing may be under way. Accepts NULL. */
void outbox_free(struct outbox *outbox);

/* layout_records.c */

/* Stores the pool's final layout and, if it has a resize, the one that this leaves. */
void layout_records_store(struct witness *witness);

/*
 * Does the same if a layout that is in use is missing or damaged. The reading also keeps a full server from
 * evicting it.
 */
void layout_records_check(struct witness *witness);

/* For a new generation, and at the end. */
void layout_records_forget(struct coordinator *coordinator);

/* notices.c */

/* Returns NULL if memory runs out. */
struct notices *notices_new(struct coordinator *coordinator);

/* For a new generation, once the coordinator has its pool and its witnesses. */
void notices_follow(struct notices *notices);

/* As coordinator_wish. */
struct notice notices_wish(const struct notices *notices, const struct witness *witness,
                           const struct notice *present);

/* Whether it is the one that this proxy keeps on the boards. */
bool notices_keep(const struct notices *notices, const struct notice *notice);

/* Accepts NULL. */
void notices_free(struct notices *notices);

/* standing.c */

/* Works out the pool's standing. Returns the time until it must be called again, or 0. */
micros standing_update(struct notices *notices);

/* Fills in the pool's new standing_state, for which its requests are waiting. */
void standing_renew(struct notices *notices, const struct standing_state *before);

/* Whether it is fetching or building the layout of another proxy's notice. */
bool standing_awaits_layout(const struct notices *notices);

/* Forgets all notices, and gives up its fetch. */
void standing_reset(struct notices *notices);

/* follower.c */

/* Returns NULL if memory runs out. */
struct follower *follower_new(struct coordinator *coordinator);

/* The notice of the pool's schedule. It has none until it has started. */
struct notice follower_notice_of(const struct pool *pool);

/* As coordinator_wish. */
struct notice follower_wish(const struct follower *follower, const struct notice *present);

/* Acts on the boards. Returns the time until it must be called again, or 0. */
micros follower_update(struct follower *follower);

/* Whether the pool may place keys elsewhere than the other proxies do. */
bool follower_is_behind(const struct follower *follower);

/* Forgets what it has seen, and gives up its fetch. */
void follower_reset(struct follower *follower);

/* It must have been reset. Accepts NULL. */
void follower_free(struct follower *follower);
