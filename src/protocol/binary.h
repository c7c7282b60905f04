/*
 * The packets of memcached's binary protocol. Each has a header of 24 bytes and a body of three parts:
 * extras, a key and a value. Numbers are big-endian.
 */
#pragma once

#include <endian.h>

#include "protocol/command.h"

enum {
    BINARY_REQUEST_MAGIC = 0x80,
    BINARY_RESPONSE_MAGIC = 0x81,
    BINARY_HEADER_SIZE = 24,
};

/* Those that are told apart by more than their entry in BINARY_OPERATIONS. */
enum { OPCODE_SASL_LIST = 0x20, OPCODE_SASL_AUTH = 0x21 };

enum binary_status {
    STATUS_OK = 0x00,
    STATUS_NOT_FOUND = 0x01,
    STATUS_EXISTS = 0x02,
    STATUS_TOO_LARGE = 0x03,
    STATUS_INVALID = 0x04,
    STATUS_NOT_STORED = 0x05,
    STATUS_NOT_A_NUMBER = 0x06,
    STATUS_AUTH_ERROR = 0x20,
    STATUS_AUTH_CONTINUE = 0x21,
    STATUS_UNKNOWN_COMMAND = 0x81,
    STATUS_NO_MEMORY = 0x82,
    STATUS_NOT_SUPPORTED = 0x83,
    STATUS_TEMPORARY_FAILURE = 0x86,
};

/* Stands for the requests of SASL, which no text command matches. */
#define VERB_SASL VERB_COUNT

/* Whether a request has a key, or a value. */
enum __attribute__((packed)) part_rule { PART_FORBIDDEN, PART_REQUIRED, PART_OPTIONAL };

struct binary_operation {
    enum verb verb; /* the text command that does the same */
    uint8_t extras_size;
    enum part_rule key, value;
    bool is_known;
    bool is_quiet; /* a lookup's miss gets no response, and nor does another request's success */
    bool returns_key;
};

/* By opcode. */
extern const struct binary_operation BINARY_OPERATIONS[UINT8_MAX + 1];

/* Laid out as it is sent, but with its numbers in the host's order. */
struct binary_header {
    uint8_t magic, opcode;
    uint16_t key_size;
    uint8_t extras_size, data_type;
    uint16_t status; /* of a response */
    uint32_t body_size;
    uint32_t opaque; /* as it came, since it is only echoed */
    uint64_t cas;
};

_Static_assert(sizeof(struct binary_header) == BINARY_HEADER_SIZE, "it must have no padding");

/* From the host's order to the network's, or back. */
static inline struct binary_header binary_swap_header(struct binary_header header)
{
    header.key_size = htobe16(header.key_size);
    header.status = htobe16(header.status);
    header.body_size = htobe32(header.body_size);
    header.cas = htobe64(header.cas);
    return header;
}

static inline uint32_t binary_read_32(const char *at)
{
    uint32_t number;
    memcpy(&number, at, sizeof number);
    return be32toh(number);
}

static inline uint64_t binary_read_64(const char *at)
{
    uint64_t number;
    memcpy(&number, at, sizeof number);
    return be64toh(number);
}

/* `packet` has at least a header. */
static inline struct binary_header binary_read_header(const char *packet)
{
    struct binary_header header;
    memcpy(&header, packet, sizeof header);
    return binary_swap_header(header);
}

/* The size of a packet up to its value. */
static inline size_t binary_value_offset(const struct binary_header *header)
{
    return (size_t)BINARY_HEADER_SIZE + header->extras_size + header->key_size;
}

static inline size_t binary_packet_size(const struct binary_header *header)
{
    return (size_t)BINARY_HEADER_SIZE + header->body_size;
}

/* Whether the request has the parts that its operation takes. The sizes in the header must agree. */
bool binary_has_right_parts(const struct binary_header *header);
