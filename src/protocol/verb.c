/* The table follows doc/protocol.txt and proto_parser.c of memcached 1.6.45. */
#include "protocol/verb.h"

#define NAME(literal)                                                                                        \
    {                                                                                                        \
        literal, sizeof(literal) - 1                                                                         \
    }

#define ANY_ERROR (REPLY_BIT(ERROR) | REPLY_BIT(CLIENT_ERROR) | REPLY_BIT(SERVER_ERROR))

/* The error is for a proxy whose own server is dead. For memcached's, see reply_replaces_others. */
#define RETRIEVED (REPLY_BIT(VALUE) | REPLY_BIT(END) | REPLY_BIT(SERVER_ERROR))

/* After a line with a value, ERROR or CLIENT_ERROR can mean that the value is now being read as commands. */
#define STORED_OR_NOT (REPLY_BIT(STORED) | REPLY_BIT(NOT_STORED) | REPLY_BIT(SERVER_ERROR))
#define META_STATUS (REPLY_BIT(HD) | REPLY_BIT(NS) | REPLY_BIT(EX) | REPLY_BIT(NF))

/*
 * L and P are hints for a proxy. Only md heeds x, but older servers refuse it on every command. The q flag is
 * never sent: chashd hides the reply itself.
 */
#define ALWAYS_SENT "bkOLPx"

const struct verb_description VERBS[VERB_COUNT] = {
    [VERB_GET] = { .name = NAME("get"), RETRIEVED },
    [VERB_GETS] = { .name = NAME("gets"), RETRIEVED },
    [VERB_GAT] = { .name = NAME("gat"), RETRIEVED },
    [VERB_GATS] = { .name = NAME("gats"), RETRIEVED },
    [VERB_SET] = { .name = NAME("set"), STORED_OR_NOT },
    [VERB_ADD] = { .name = NAME("add"), STORED_OR_NOT },
    [VERB_REPLACE] = { .name = NAME("replace"), STORED_OR_NOT },
    [VERB_APPEND] = { .name = NAME("append"), STORED_OR_NOT },
    [VERB_PREPEND] = { .name = NAME("prepend"), STORED_OR_NOT },
    [VERB_CAS] = { .name = NAME("cas"), STORED_OR_NOT | REPLY_BIT(EXISTS) | REPLY_BIT(NOT_FOUND) },
    [VERB_DELETE] = { .name = NAME("delete"), REPLY_BIT(DELETED) | REPLY_BIT(NOT_FOUND) | ANY_ERROR },
    [VERB_INCR] = { .name = NAME("incr"), REPLY_BIT(NUMBER) | REPLY_BIT(NOT_FOUND) | ANY_ERROR },
    [VERB_DECR] = { .name = NAME("decr"), REPLY_BIT(NUMBER) | REPLY_BIT(NOT_FOUND) | ANY_ERROR },
    [VERB_TOUCH] = { .name = NAME("touch"), REPLY_BIT(TOUCHED) | REPLY_BIT(NOT_FOUND) | ANY_ERROR },
    [VERB_MG] = { .name = NAME("mg"),
                  REPLY_BIT(VA) | REPLY_BIT(HD) | REPLY_BIT(EN) | ANY_ERROR,
                  "vcfhlstuCENRT" ALWAYS_SENT },
    [VERB_MS] = { .name = NAME("ms"), META_STATUS | REPLY_BIT(SERVER_ERROR), "csCEFIMNT" ALWAYS_SENT },
    [VERB_MD] = { .name = NAME("md"), META_STATUS | ANY_ERROR, "CEFIT" ALWAYS_SENT },
    [VERB_MA] = { .name = NAME("ma"), REPLY_BIT(VA) | META_STATUS | ANY_ERROR, "vctCDEJMNT" ALWAYS_SENT },
    [VERB_ME] = { .name = NAME("me"), REPLY_BIT(ME) | REPLY_BIT(EN) | ANY_ERROR, "b" },
    [VERB_MN] = { .name = NAME("mn"), REPLY_BIT(MN) },
    [VERB_FLUSH_ALL] = { .name = NAME("flush_all"), REPLY_BIT(OK) | ANY_ERROR },
    [VERB_VERSION] = { .name = NAME("version"), REPLY_BIT(VERSION) },
    [VERB_VERBOSITY] = { .name = NAME("verbosity") },
    [VERB_STATS] = { .name = NAME("stats"), REPLY_BIT(STATS) | REPLY_BIT(END) | ANY_ERROR },
    [VERB_QUIT] = { .name = NAME("quit") },
};
