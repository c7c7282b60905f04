/* An address as an operator writes it: host:port, [v6]:port or /socket. Nothing here uses the network. */
#pragma once

#include <stdint.h>

#include "base/error.h"

enum { ADDRESS_HOST_MAX = 255, ADDRESS_TEXT_MAX = ADDRESS_HOST_MAX + sizeof "[]:65535" };

struct address {
    bool is_unix;
    uint16_t port;
    char host[ADDRESS_HOST_MAX + 1]; /* a name, an IP address without brackets, or the socket's path */
    char text[ADDRESS_TEXT_MAX];     /* as written, with the port filled in */
};

/* Whether it is spelled as user:password@host. Such text must not be quoted. */
bool address_has_login(const char *text);

/* `default_port` is used where `text` has none; if it is 0, that is an error. */
bool address_parse(const char *text, uint16_t default_port, struct address *address, struct error *error);

bool address_is_localhost(const struct address *address);

/*
 * Whether both name one place, however they spell it: host names ignore case, and IP addresses are compared
 * by value.
 */
bool address_equals(const struct address *a, const struct address *b);

/* An order, for sorting, in which exactly those addresses tie that address_equals takes for one. */
int address_compare(const struct address *a, const struct address *b);

/*
 * Gives the address with the same port on every interface of an IP address's family: 0.0.0.0 or [::]. Returns
 * false for a host name or a socket.
 */
bool address_wildcard(const struct address *address, struct address *wildcard);

/*
 * Whether the host is an IPv4 address in octal, in hex or in fewer than four parts, which the resolver takes
 * but people misread. If so, `note` shows both spellings.
 */
bool address_is_misleading(const struct address *address, struct error *note);

/* Writes the address so that spellings which differ only in a host name's letter case are the same. */
struct slice address_key(const struct address *address, char key[ADDRESS_TEXT_MAX]);
