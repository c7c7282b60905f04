#include "protocol/item.h"

#include <time.h>

#include "protocol/words.h"

/*
 * The reply gives the seconds left, or -1 for ever. In a command 0 means for ever, and a large number is a
 * date.
 */
static bool read_expiry(const struct reply *reply, int32_t *expiry)
{
    struct slice token;
    int32_t left;
    if (!reply_find_flag(reply, 't', &token) || !word_to_int32(token, &left) || left == 0 || left < -1)
        return false;
    *expiry = left > RELATIVE_EXPIRY_MAX ? (int32_t)MIN(time(NULL) + left, (time_t)INT32_MAX) : MAX(left, 0);
    return true;
}

void item_read(const struct reply *reply, struct item *item)
{
    uint64_t flags = 0;
    *item = (struct item){ .has_binary_key = reply_has_flag(reply, 'b'),
                           .took_lease = reply_has_flag(reply, 'W') };
    bool is_plain = !item->took_lease && !reply_has_flag(reply, 'X') && !reply_has_flag(reply, 'Z');
    if (reply_find_number(reply, 'c', &item->cas) && reply_find_number(reply, 'f', &flags) &&
        read_expiry(reply, &item->expiry) && is_plain)
        item->value = bytes_keep((struct bytes){ reply_value(reply), reply->bytes.block });
    item->flags = (uint32_t)flags;
    item->is_uncopyable = !item->value.block;
}

/* memcached flushes a second before the time, and each server's clock may lag by up to two. */
void item_expire_by(struct item *item, time_t flush_time)
{
    if (!flush_time || (item->expiry && expiry_to_time(item->expiry) < flush_time))
        return;
    time_t left = flush_time - 1 - time(NULL);
    if (left > RELATIVE_EXPIRY_MAX)
        item->expiry = (int32_t)(flush_time - 1);
    else if (left >= -2)
        item->expiry = (int32_t)MAX(left, 1);
}

void item_drop(struct item *item)
{
    block_release(item->value.block);
    *item = (struct item){ 0 };
}

bool item_equals(const struct item *a, const struct item *b)
{
    return a->value.block && b->value.block && a->flags == b->flags &&
           slice_equals(a->value.slice, b->value.slice);
}

/* A number that gets shorter is padded with spaces. */
bool item_is_counter(const struct item *item)
{
    struct slice rest = item->value.slice;
    uint64_t number;
    return rest.size && word_to_uint64(word_next(&rest), &number) && !word_next(&rest).size;
}

bool item_read_summary(const struct reply *reply, struct item_summary *summary)
{
    struct slice left;
    if (reply->kind != REPLY_HD)
        return false;
    summary->took_lease = reply_has_flag(reply, 'W');
    return reply_find_number(reply, 'c', &summary->cas) && reply_find_flag(reply, 't', &left) &&
           word_to_int32(left, &summary->seconds_left);
}

/* The key comes first, and may look like any field. */
bool item_read_peeked_token(const struct reply *reply, uint64_t *cas)
{
    if (reply->kind != REPLY_ME)
        return false;
    struct slice words = { reply->bytes.slice.data, reply->line_size - strlen("\r\n") }, last = SLICE("");
    for (struct slice word; (word = word_next(&words)).size;) {
        if (slice_starts_with(word, SLICE("cas=")))
            last = slice_after(word, strlen("cas="));
    }
    return word_to_uint64(last, cas);
}
