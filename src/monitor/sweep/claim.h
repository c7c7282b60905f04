/*
 * A claim lets one proxy sweep a backend at a time. It is a short-lived record there, which its holder adds
 * and keeps renewing. Two holders at once waste work but do no harm, so nothing depends on it being exact.
 */
#pragma once

#include "topology/generation_ref.h"

struct claim;

enum claim_state {
    CLAIM_PENDING,    /* the task will run when that changes */
    CLAIM_HELD,       /* or the server cannot store it, and so cannot store anyone's */
    CLAIM_TAKEN,      /* by another proxy */
    CLAIM_NOT_NEEDED, /* another proxy has done the work */
    CLAIM_FAILED,
    CLAIM_SEEN_ELSEWHERE, /* see claim_look_at */
};

/*
 * `work` names what is to be done, if that is the same for every proxy, and is otherwise 0. `on_news` is
 * deferred, and must last until claim_release. Returns NULL if memory runs out.
 */
struct claim *claim_take(struct generation_refs *refs, struct backend *backend, uint64_t work,
                         struct task *on_news);

enum claim_state claim_state(const struct claim *claim);

/*
 * For a claim that is held. Looks for it on another backend, which has it only if both are one server. That
 * backend must be in the current generation.
 */
void claim_look_at(struct claim *claim, struct backend *other);

/* Call it often while the claim is held. */
void claim_renew_if_due(struct claim *claim);

/* Has claim_release leave a record, so that no other proxy does the same work again. */
void claim_note_work_done(struct claim *claim);

/* In any state. It finishes in the background, as a user of the current generation. Accepts NULL. */
void claim_release(struct claim *claim);
