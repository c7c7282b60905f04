/*
 * Says which of this process's listeners a connection would reach, however the two addresses are spelled.
 * Nothing here uses the network, so the only host name that is known to stand for an IP address is localhost.
 */
#pragma once

#include <ifaddrs.h>

#include "base/keymap.h"
#include "net/endpoint.h"

#define NO_LISTENER SIZE_MAX

struct listener_map {
    struct keymap by_place;
    uint8_t ports[(UINT16_MAX + 1) / 8]; /* a bit for each that is in use; a unix socket's is 0 */
};

void listener_map_init(struct listener_map *map);
void listener_map_clear(struct listener_map *map);

/* Each adds a listener under the caller's number for it. Returns false if memory runs out. */
bool listener_map_add_address(struct listener_map *map, const struct address *address, size_t number);
bool listener_map_add_endpoint(struct listener_map *map, const struct endpoint *endpoint, size_t number);

/* A quick test, which rules out most addresses. */
bool listener_map_has_port(const struct listener_map *map, uint16_t port);

/*
 * Returns the listener's number, or NO_LISTENER. For a unix socket, it follows links to the socket's folder.
 */
size_t listener_map_find_address(const struct listener_map *map, const struct address *address);

/* The same. A wildcard listener is reached through loopback, and through `interfaces`, which may be NULL. */
size_t listener_map_find_endpoint(const struct listener_map *map, const struct endpoint *endpoint,
                                  const struct ifaddrs *interfaces);
