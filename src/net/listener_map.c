#include "net/listener_map.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

/* An IP address and a port, as a key. An IPv4 address is in its mapped form, ::ffff:a.b.c.d. */
struct ip_key {
    uint8_t kind; /* 0, with which no path or name starts */
    uint8_t ip[sizeof(struct in6_addr)];
    uint8_t port[sizeof(uint16_t)];
};

enum { V4_START = 12, TEXT_KEY_MAX = PATH_MAX + ADDRESS_TEXT_MAX };

static const uint8_t V4_PREFIX[V4_START] = { [10] = 0xff, [11] = 0xff };

static struct ip_key key_of(int family, const void *ip, uint16_t port)
{
    struct ip_key key = { 0 };
    size_t start = family == AF_INET ? V4_START : 0;
    memcpy(key.ip, V4_PREFIX, start);
    memcpy(key.ip + start, ip, sizeof key.ip - start);
    memcpy(key.port, &port, sizeof port);
    return key;
}

static uint16_t port_of(struct ip_key key)
{
    uint16_t port;
    memcpy(&port, key.port, sizeof port);
    return port;
}

static bool is_v4(struct ip_key key)
{
    return memcmp(key.ip, V4_PREFIX, V4_START) == 0;
}

static bool has_same_ip(struct ip_key a, struct ip_key b)
{
    return memcmp(a.ip, b.ip, sizeof a.ip) == 0;
}

static struct ip_key loopback(int family, uint16_t port)
{
    static const uint8_t V4_LOOPBACK[] = { IN_LOOPBACKNET, 0, 0, 1 };
    return key_of(family, family == AF_INET ? (const void *)V4_LOOPBACK : &in6addr_loopback, port);
}

static bool key_of_socket(const struct sockaddr *socket, struct ip_key *key)
{
    const struct sockaddr_in *v4 = (const void *)socket;
    const struct sockaddr_in6 *v6 = (const void *)socket;
    if (socket->sa_family == AF_INET)
        *key = key_of(AF_INET, &v4->sin_addr, ntohs(v4->sin_port));
    else if (socket->sa_family == AF_INET6)
        *key = key_of(AF_INET6, &v6->sin6_addr, ntohs(v6->sin6_port));
    return socket->sa_family == AF_INET || socket->sa_family == AF_INET6;
}

/* Gives localhost's IPv4 address, which is the one that a listener takes. */
static bool key_of_address(const struct address *address, struct ip_key *key)
{
    struct in_addr v4;
    struct in6_addr v6;
    if (address_is_localhost(address))
        *key = loopback(AF_INET, address->port);
    else if (inet_aton(address->host, &v4))
        *key = key_of(AF_INET, &v4, address->port);
    else if (inet_pton(AF_INET6, address->host, &v6) == 1)
        *key = key_of(AF_INET6, &v6, address->port);
    else
        return false;
    return true;
}

/* The socket itself may not exist yet, but /var/run already leads to /run. */
static struct slice key_of_path(const char *path, char key[TEXT_KEY_MAX])
{
    const char *name = strrchr(path, '/');
    char folder[ADDRESS_HOST_MAX + 1], real[PATH_MAX];
    snprintf(folder, sizeof folder, "%.*s", (int)(name - path), path);
    snprintf(key, TEXT_KEY_MAX, "%s%s", realpath(folder, real) ? real : folder, name);
    return slice_of(key);
}

static struct slice key_of_text(const struct address *address, char key[TEXT_KEY_MAX])
{
    if (address->is_unix)
        return key_of_path(address->host, key);
    snprintf(key, TEXT_KEY_MAX, "%s:%u", address->host, address->port);
    for (char *letter = key; *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
    return slice_of(key);
}

void listener_map_init(struct listener_map *map)
{
    keymap_init(&map->by_place);
    memset(map->ports, 0, sizeof map->ports);
}

void listener_map_clear(struct listener_map *map)
{
    keymap_clear(&map->by_place);
    listener_map_init(map);
}

static bool add(struct listener_map *map, struct slice key, uint16_t port, size_t number)
{
    struct keymap_entry *entry = keymap_add(&map->by_place, key);
    if (!entry)
        return false;
    entry->number = number;
    map->ports[port / 8] |= 1U << port % 8;
    return true;
}

bool listener_map_add_address(struct listener_map *map, const struct address *address, size_t number)
{
    struct ip_key key;
    char text[TEXT_KEY_MAX];
    return add(map, key_of_address(address, &key) ? SLICE_OF_OBJECT(key) : key_of_text(address, text),
               address->port, number);
}

bool listener_map_add_endpoint(struct listener_map *map, const struct endpoint *endpoint, size_t number)
{
    struct ip_key key;
    if (key_of_socket(&endpoint->any, &key))
        return add(map, SLICE_OF_OBJECT(key), port_of(key), number);
    return add(map, slice_of(endpoint->local.sun_path), 0, number);
}

bool listener_map_has_port(const struct listener_map *map, uint16_t port)
{
    return map->ports[port / 8] & 1U << port % 8;
}

static size_t find(const struct listener_map *map, struct slice key)
{
    const struct keymap_entry *entry = keymap_find(&map->by_place, key);
    return entry ? entry->number : NO_LISTENER;
}

static bool is_own(struct ip_key key, const struct ifaddrs *interfaces)
{
    for (struct ip_key own; interfaces; interfaces = interfaces->ifa_next) {
        if (interfaces->ifa_addr && key_of_socket(interfaces->ifa_addr, &own) && has_same_ip(own, key))
            return true;
    }
    return is_v4(key) ? key.ip[V4_START] == IN_LOOPBACKNET : has_same_ip(key, loopback(AF_INET6, 0));
}

/* Linux takes a connection to the wildcard for one to loopback. A listener on [::] takes only IPv6. */
static size_t find_ip(const struct listener_map *map, struct ip_key key, const struct ifaddrs *interfaces)
{
    int family = is_v4(key) ? AF_INET : AF_INET6;
    struct ip_key wildcard = key_of(family, &in6addr_any, port_of(key));
    if (has_same_ip(key, wildcard))
        key = loopback(family, port_of(key));
    size_t number = find(map, SLICE_OF_OBJECT(key));
    if (number != NO_LISTENER)
        return number;
    number = find(map, SLICE_OF_OBJECT(wildcard));
    return number != NO_LISTENER && is_own(key, interfaces) ? number : NO_LISTENER;
}

size_t listener_map_find_address(const struct listener_map *map, const struct address *address)
{
    struct ip_key key;
    char text[TEXT_KEY_MAX];
    if (!listener_map_has_port(map, address->port))
        return NO_LISTENER;
    if (!key_of_address(address, &key))
        return find(map, key_of_text(address, text));
    size_t number = find_ip(map, key, NULL);
    if (number == NO_LISTENER && address_is_localhost(address))
        return find_ip(map, loopback(AF_INET6, address->port), NULL);
    return number;
}

size_t listener_map_find_endpoint(const struct listener_map *map, const struct endpoint *endpoint,
                                  const struct ifaddrs *interfaces)
{
    struct ip_key key;
    if (key_of_socket(&endpoint->any, &key))
        return find_ip(map, key, interfaces);
    return find(map, slice_of(endpoint->local.sun_path));
}
