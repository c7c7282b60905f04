/* What the server's lines mean for a listing, and which command follows them. */
#include "base/escape.h"
#include "link/backend_login.h"
#include "link/listing_private.h"

/* A server can gain items while it is listed, and some versions repeat lines for a slow reader. */
enum { LINES_PER_ITEM = 4, SPARE_LINES = 100000 };

/* Enough for the stats of a million connections. */
enum { CONNS_LINES_MAX = 5000000 };

enum { QUOTED_MAX = 120 };

/* On this connection or on another. */
static bool may_have_had_password(const struct listing *listing)
{
    struct passwords *login = backend_hold_login(listing->backend);
    bool has_login = login;
    passwords_release(login);
    return has_login || listing->login != LOGIN_NOT_SENT;
}

/* The protocol's word with which the line starts, or "". */
static const char *known_word_of(struct slice line)
{
    static const char *const WORDS[] = { "ERROR", "CLIENT_ERROR", "SERVER_ERROR", "BUSY" };
    for (size_t i = 0; i < COUNT_OF(WORDS); i++) {
        if (slice_starts_with(line, slice_of(WORDS[i])))
            return WORDS[i];
    }
    return "";
}

/* A server could echo the password in part, or encoded, so it is not enough to search the line for it. */
static void end_quoting(struct listing *listing, enum listing_status status, const char *what,
                        struct slice line)
{
    if (may_have_had_password(listing)) {
        listing_end(listing, status, "%s \"%s...\" (the rest could hold the password)", what,
                    known_word_of(line));
        return;
    }
    char quoted[QUOTED_MAX];
    while (line.size && (slice_end(line)[-1] == '\n' || slice_end(line)[-1] == '\r'))
        line.size--;
    escape(line, ESCAPE_TEXT, quoted, sizeof quoted);
    listing_end(listing, status, "%s \"%s\"", what, quoted);
}

/* Takes the next whole line off the input. Returns false if there is none, or if a limit has been passed. */
static bool take_line(struct listing *listing, struct slice *line)
{
    struct input *input = &listing->stream.input;
    size_t size = MIN(input_size(input), (size_t)METADUMP_LINE_MAX);
    const char *newline = size ? memchr(input->start, '\n', size) : NULL;
    if (!newline && size < METADUMP_LINE_MAX)
        return false;
    if (!newline || listing->lines_left == 0) {
        if (newline)
            listing_end(listing, LISTING_FAILED, "its answer is endless");
        else
            listing_end(listing, LISTING_FAILED, "it sent a line of over %d bytes", METADUMP_LINE_MAX);
        listing->is_crawling = false; /* no end is to be expected */
        return false;
    }
    listing->lines_left--;
    *line = slice_between(input->start, newline + 1);
    input->start += line->size;
    return true;
}

static void ask_for_keys(struct listing *listing)
{
    const struct crawler_stats *stats = &listing->stats;
    if (stats->may_have_reader) {
        listing_end(listing, LISTING_BUSY, "its LRU crawler is busy");
        return;
    }
    listing->phase = PHASE_KEYS;
    listing->lines_left = MIN(stats->items, UINT64_MAX / 2 / LINES_PER_ITEM) * LINES_PER_ITEM + SPARE_LINES;
    listing->is_crawling = true;
    listing_send(listing, metadump_uses_hash(stats) ? SLICE("lru_crawler metadump hash\r\n")
                                                    : SLICE("lru_crawler metadump all\r\n"));
}

/*
 * A crawl that waits for a slow reader holds a lock, on which a second `lru_crawler` command would block one
 * of the server's workers. But the server's own expiry crawl may run nearly all the time, and pauses only
 * after a metadump has found it busy. The connections tell the two apart.
 */
static void end_stats(struct listing *listing)
{
    const struct crawler_stats *stats = &listing->stats;
    if (listing->has_asked_for_more || !(stats->is_chashd || stats->is_running)) {
        ask_for_keys(listing);
        return;
    }
    listing->has_asked_for_more = true;
    listing->lines_left = CONNS_LINES_MAX;
    listing_send(listing, stats->is_chashd ? SLICE("stats fleet\r\n") : SLICE("stats conns\r\n"));
}

void listing_take_stats(struct listing *listing)
{
    struct slice line;
    while (listing->phase == PHASE_STATS && !listing_is_over(listing) && take_line(listing, &line)) {
        if (listing->login == LOGIN_SENT)
            listing_take_login_answer(listing, line);
        else if (listing->login == LOGIN_NOT_SENT && !listing->has_asked_for_more &&
                 backend_login_is_demanded(line))
            listing_log_in(listing);
        else if (slice_equals(line, SLICE("END\r\n")))
            end_stats(listing);
        else if (!crawler_stats_read(&listing->stats, line))
            end_quoting(listing, slice_equals(line, SLICE("ERROR\r\n")) ? LISTING_REFUSED : LISTING_FAILED,
                        "it answered `stats` with", line);
    }
}

/*
 * From 1.6.19 to 1.6.43, a server whose last write is blocked puts END over the front of what it has yet to
 * send. So END counts only if the answer to one more command comes next, or the end of the connection.
 */
static void confirm_end(struct listing *listing)
{
    listing->phase = PHASE_VERSION;
    listing->lines_left++;
    listing_send(listing, SLICE("version\r\n"));
}

static void lose_keys(struct listing *listing)
{
    listing->was_read_too_slowly = true;
    listing_end(listing, LISTING_FAILED,
                "its END came among its keys, as memcached 1.6.19 to 1.6.43 can do to a slow reader");
}

static void take_other_line(struct listing *listing, enum metadump_kind kind, struct slice line)
{
    switch (kind) {
    case METADUMP_END:
        confirm_end(listing);
        break;
    case METADUMP_TORN_END:
        lose_keys(listing);
        break;
    case METADUMP_EMPTY:
        listing->status = LISTING_ENDED;
        break;
    case METADUMP_BUSY:
        end_quoting(listing, LISTING_BUSY, "it answered", line);
        break;
    case METADUMP_REFUSED:
        end_quoting(listing, LISTING_REFUSED, "it answered", line);
        break;
    case METADUMP_ERROR:
        end_quoting(listing, LISTING_FAILED, "it answered", line);
        break;
    case METADUMP_MALFORMED:
        end_quoting(listing, LISTING_FAILED, "it sent the malformed line", line);
        break;
    default:
        break;
    }
}

static enum metadump_kind parse(struct listing *listing, struct slice line)
{
    enum metadump_kind kind = metadump_parse(line, &listing->entry);
    if (kind >= METADUMP_END)
        listing->is_crawling = false;
    return kind;
}

bool listing_take_key(struct listing *listing)
{
    struct slice line;
    while (listing->phase == PHASE_KEYS && !listing_is_over(listing) && take_line(listing, &line)) {
        enum metadump_kind kind = parse(listing, line);
        if (kind == METADUMP_KEY)
            return true;
        take_other_line(listing, kind, line);
    }
    if (listing->phase == PHASE_VERSION && !listing_is_over(listing) && take_line(listing, &line)) {
        if (slice_starts_with(line, SLICE("VERSION ")))
            listing->status = LISTING_ENDED;
        else
            lose_keys(listing);
    }
    return false;
}

void listing_discard_lines(struct listing *listing)
{
    struct slice line;
    while (listing->is_crawling && take_line(listing, &line))
        parse(listing, line);
}
