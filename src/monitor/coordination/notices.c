/*
 * A proxy whose file has a resize keeps a notice of it on every board, and marks it as begun once keys move.
 *
 * A notice that has begun stays in force for good, since the old layout's values only grow older. One that
 * never begins was cancelled, and lapses soon after its time. A reload that drops a resize withdraws its
 * notice, but proxies that still have it put it back, so it goes with the last of them.
 */
#include "monitor/coordination/notices.h"

struct notices *notices_new(struct coordinator *coordinator)
{
    struct notices *notices = malloc(sizeof *notices);
    if (notices)
        *notices = (struct notices){ .coordinator = coordinator };
    return notices;
}

static struct notice notice_of(const struct resize *resize)
{
    if (!resize->phase || resize->from_fingerprint == resize->to->fingerprint)
        return (struct notice){ 0 };
    return (struct notice){ resize->times.moving, resize->times.done, resize->from_fingerprint,
                            resize->to->fingerprint, resize->phase > RESIZE_WAITING };
}

static void withdraw(struct notices *notices, struct notice notice)
{
    notices->withdrawn = notice;
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &notices->coordinator->witnesses.entries, order)
        ((struct witness *)entry->pointer)->must_withdraw = true;
}

void notices_follow(struct notices *notices)
{
    const struct pool *pool = notices->coordinator->pool;
    struct notice own = notice_of(&pool->resize), before = *notices_kept(notices);
    uint64_t layout = pool->layout->fingerprint;
    if (before.at && !notice_is_same(&own, &before) && (!before.has_begun || layout != before.to))
        withdraw(notices, before);
    notices->passed = before.has_begun && layout == before.to ? before : (struct notice){ 0 };
    if (layout != notices->layout || notice_is_same(&own, &notices->followed))
        notices->followed = (struct notice){ 0 };
    notices->own = own;
    notices->layout = layout;
}

bool notices_withdraw(const struct notices *notices, const struct witness *witness,
                      const struct notice *notice)
{
    return witness->must_withdraw && notice_is_same(notice, &notices->withdrawn) &&
           notice->has_begun <= notices->withdrawn.has_begun;
}

bool notice_has_lapsed(const struct notice *notice)
{
    return !notice->has_begun && clock_wall() / SECOND >= notice->at + RESIZE_CLOSING_SECONDS;
}

/*
 * A notice that has not begun is not put on a backend that is only joining. No proxy that needs it reads that
 * board, and a reload that cancels the resize could not withdraw it there.
 */
struct notice notices_wish(const struct notices *notices, const struct witness *witness,
                           const struct notice *present)
{
    struct notice kept = *notices_kept(notices);
    if (!kept.has_begun && witness->rank == RANK_JOINING)
        kept = (struct notice){ 0 };
    bool is_stray = notices->own.at && !present->has_begun && present->from != notices->own.from &&
                    present->from != notices->own.to;
    bool is_void = notices_withdraw(notices, witness, present) || is_stray ||
                   (notice_has_lapsed(present) && !notice_is_same(present, &kept));
    return is_void || notice_outranks(&kept, present) ? kept : *present;
}

bool notices_keep(const struct notices *notices, const struct notice *notice)
{
    return notice->at && notice_is_same(notices_kept(notices), notice);
}

void notices_free(struct notices *notices)
{
    free(notices);
}
