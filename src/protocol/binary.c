/* The table follows proto_bin.c of memcached 1.6.45. */
#include "protocol/binary.h"

#define OPERATION(name, extras, key_rule, value_rule)                                                        \
    .verb = VERB_##name, .extras_size = (extras), .key = PART_##key_rule, .value = PART_##value_rule,        \
    .is_known = true

#define BARE(name) OPERATION(name, 0, FORBIDDEN, FORBIDDEN)
#define KEY_ONLY(name) OPERATION(name, 0, REQUIRED, FORBIDDEN)
#define STORE(name) OPERATION(name, 8, REQUIRED, OPTIONAL) /* flags and expiry */
#define EXTEND(name) OPERATION(name, 0, REQUIRED, OPTIONAL)
#define COUNTER(name) OPERATION(name, 20, REQUIRED, FORBIDDEN) /* delta, initial value and expiry */
#define FLUSH OPERATION(FLUSH_ALL, 4, FORBIDDEN, FORBIDDEN)    /* a delay */
#define SASL_MESSAGE OPERATION(SASL, 0, REQUIRED, OPTIONAL)    /* the key names the mechanism */

/* memcached does not refuse a value with these, though it has no use for one. */
#define RENEW(name) OPERATION(name, 4, REQUIRED, OPTIONAL) /* an expiry */
#define STAT OPERATION(STATS, 0, OPTIONAL, OPTIONAL)

#define QUIET .is_quiet = true
#define WITH_KEY .returns_key = true

const struct binary_operation BINARY_OPERATIONS[UINT8_MAX + 1] = {
    [0x00] = { KEY_ONLY(GET) },
    [0x01] = { STORE(SET) },
    [0x02] = { STORE(ADD) },
    [0x03] = { STORE(REPLACE) },
    [0x04] = { KEY_ONLY(DELETE) },
    [0x05] = { COUNTER(INCR) },
    [0x06] = { COUNTER(DECR) },
    [0x07] = { BARE(QUIT) },
    [0x08] = { FLUSH },
    [0x09] = { KEY_ONLY(GET), QUIET },
    [0x0a] = { BARE(MN) },
    [0x0b] = { BARE(VERSION) },
    [0x0c] = { KEY_ONLY(GET), WITH_KEY },
    [0x0d] = { KEY_ONLY(GET), WITH_KEY, QUIET },
    [0x0e] = { EXTEND(APPEND) },
    [0x0f] = { EXTEND(PREPEND) },
    [0x10] = { STAT },
    [0x11] = { STORE(SET), QUIET },
    [0x12] = { STORE(ADD), QUIET },
    [0x13] = { STORE(REPLACE), QUIET },
    [0x14] = { KEY_ONLY(DELETE), QUIET },
    [0x15] = { COUNTER(INCR), QUIET },
    [0x16] = { COUNTER(DECR), QUIET },
    [0x17] = { BARE(QUIT), QUIET },
    [0x18] = { FLUSH, QUIET },
    [0x19] = { EXTEND(APPEND), QUIET },
    [0x1a] = { EXTEND(PREPEND), QUIET },
    [0x1c] = { RENEW(TOUCH) },
    [0x1d] = { RENEW(GAT) },
    [0x1e] = { RENEW(GAT), QUIET },
    [OPCODE_SASL_LIST] = { BARE(SASL) },
    [OPCODE_SASL_AUTH] = { SASL_MESSAGE },
    [0x22] = { SASL_MESSAGE }, /* a step */
    [0x23] = { RENEW(GAT), WITH_KEY },
    [0x24] = { RENEW(GAT), WITH_KEY, QUIET },
};

static bool obeys(enum part_rule rule, size_t size)
{
    return rule == PART_OPTIONAL || (size > 0) == (rule == PART_REQUIRED);
}

bool binary_has_right_parts(const struct binary_header *header)
{
    const struct binary_operation *operation = &BINARY_OPERATIONS[header->opcode];
    bool omits_delay = operation->verb == VERB_FLUSH_ALL && header->extras_size == 0;
    return (header->extras_size == operation->extras_size || omits_delay) &&
           obeys(operation->key, header->key_size) &&
           obeys(operation->value, binary_packet_size(header) - binary_value_offset(header));
}
