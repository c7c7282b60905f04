#include "net/address.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/un.h>

#include "base/slice.h"

#define DIGITS "0123456789"
#define HOST_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ" DIGITS ".-_"
#define FORMS "host:port, [v6]:port or /socket"

enum { SOCKET_PATH_MAX = sizeof((struct sockaddr_un){ 0 }.sun_path) - 1, PORT_DIGITS_MAX = 5 };

/* What a host means, apart from its spelling. */
struct identity {
    int family; /* AF_UNSPEC for a name */
    struct in6_addr ip;
    const char *rest; /* the name, or an IPv6 address's zone */
};

static bool consists_of(const char *text, const char *characters)
{
    return *text && text[strspn(text, characters)] == '\0';
}

static struct identity identify(const char *host)
{
    struct identity identity = { .family = AF_UNSPEC, .rest = host };
    struct in_addr v4;
    /* inet_aton, like the resolver, also takes forms such as 127.1. */
    if (consists_of(host, DIGITS ".") && inet_aton(host, &v4)) {
        memcpy(&identity.ip, &v4, sizeof v4);
        return (struct identity){ AF_INET, identity.ip, "" };
    }
    char bare[INET6_ADDRSTRLEN];
    size_t size = strcspn(host, "%");
    if (size >= sizeof bare)
        return identity;
    memcpy(bare, host, size);
    bare[size] = '\0';
    struct in6_addr v6;
    return inet_pton(AF_INET6, bare, &v6) == 1 ? (struct identity){ AF_INET6, v6, host + size } : identity;
}

static bool parse_socket(const char *path, struct address *address, struct error *error)
{
    size_t size = strlen(path);
    if (size > SOCKET_PATH_MAX)
        return FAIL(error, "a socket's path has at most %d bytes, and \"%.40s...\" has %zu", SOCKET_PATH_MAX,
                    path, size);
    for (size_t i = 0; i < size; i++)
        if ((uint8_t)path[i] < ' ' || path[i] == '\x7f')
            return FAIL(error, "the socket's path \"%s\" holds a control character", path);
    if (path[size - 1] == '/')
        return FAIL(error, "expected a socket's path, got the folder \"%s\"", path);
    address->is_unix = true;
    memcpy(address->host, path, size + 1);
    memcpy(address->text, path, size + 1);
    return true;
}

/* Finds the host, without its brackets, and what follows its colon (NULL if there is no colon). */
static bool split(const char *text, struct slice *host, const char **port, struct error *error)
{
    bool has_brackets = text[0] == '[';
    const char *end = strchrnul(text, has_brackets ? ']' : ':');
    *host = slice_between(text + has_brackets, end);
    if (has_brackets && (*end++ != ']' || (*end && *end != ':')))
        return FAIL(error, "expected " FORMS ", got \"%.80s\"", text);
    *port = *end ? end + 1 : NULL;
    if (*port && **port == '/')
        return FAIL(error, "expected " FORMS " with no scheme before it, got \"%.80s\"", text);
    if (*port && strchr(*port, ':'))
        return FAIL(error,
                    "expected " FORMS ", got \"%.80s\"; an IPv6 address needs its brackets, and a weight is "
                    "no part of an address",
                    text);
    if (host->size > ADDRESS_HOST_MAX)
        return FAIL(error, "a host name has at most %d bytes, and \"%.40s...\" has %zu", ADDRESS_HOST_MAX,
                    text, host->size);
    return true;
}

static bool check_host(const char *text, const char *host, struct error *error)
{
    struct identity identity = identify(host);
    if (text[0] == '[') {
        bool zone_is_good = !*identity.rest || consists_of(identity.rest + 1, HOST_CHARACTERS);
        return (identity.family == AF_INET6 && zone_is_good) ||
               FAIL(error, "expected an IPv6 address between the brackets of \"%.80s\"", text);
    }
    const char *port = text + (text[0] == ':');
    if (consists_of(port, DIGITS))
        return FAIL(error, "\"%.20s\" has no host; write 127.0.0.1:%.20s for this machine", text, port);
    if (!consists_of(host, HOST_CHARACTERS))
        return FAIL(error, "expected " FORMS ", got \"%.80s\"; a host has only letters, digits and . - _",
                    text);
    if (identity.family != AF_INET && consists_of(host, DIGITS "."))
        return FAIL(error, "\"%.80s\" is not an IPv4 address", host);
    return true;
}

static bool parse_port(const char *text, const char *port, struct address *address, struct error *error)
{
    unsigned long value = consists_of(port, DIGITS) ? strtoul(port, NULL, 10) : 0;
    if (value == 0 || value > UINT16_MAX || strlen(port) > PORT_DIGITS_MAX)
        return FAIL(error, "expected a port from 1 to 65535 after the colon of \"%.80s\"", text);
    address->port = (uint16_t)value;
    snprintf(address->text, sizeof address->text, "%s", text);
    return true;
}

bool address_has_login(const char *text)
{
    const char *at_sign = strrchr(text, '@');
    return text[0] != '/' && at_sign && memchr(text, ':', (size_t)(at_sign - text));
}

bool address_parse(const char *text, uint16_t default_port, struct address *address, struct error *error)
{
    *address = (struct address){ 0 };
    if (address_has_login(text))
        return FAIL(error, "an address cannot hold a password; that goes in auth_file or backend_auth_file");
    if (text[0] == '/')
        return parse_socket(text, address, error);

    struct slice host;
    const char *port;
    if (!split(text, &host, &port, error))
        return false;
    memcpy(address->host, host.data, host.size);
    if (!check_host(text, address->host, error))
        return false;
    if (port)
        return parse_port(text, port, address, error);
    if (default_port == 0)
        return FAIL(error, "\"%.80s\" has no port; expected " FORMS, text);
    address->port = default_port;
    snprintf(address->text, sizeof address->text, "%s:%u", text, default_port);
    return true;
}

bool address_is_localhost(const struct address *address)
{
    return strcasecmp(address->host, "localhost") == 0 || strcasecmp(address->host, "localhost.") == 0;
}

int address_compare(const struct address *a, const struct address *b)
{
    if (a->is_unix || b->is_unix)
        return a->is_unix == b->is_unix ? strcmp(a->host, b->host) : a->is_unix - b->is_unix;
    if (a->port != b->port)
        return a->port - b->port;
    struct identity first = identify(a->host), second = identify(b->host);
    if (first.family != second.family)
        return first.family - second.family;
    int order = memcmp(first.ip.s6_addr, second.ip.s6_addr, sizeof first.ip.s6_addr);
    return order ? order : strcasecmp(first.rest, second.rest);
}

bool address_equals(const struct address *a, const struct address *b)
{
    return address_compare(a, b) == 0;
}

bool address_wildcard(const struct address *address, struct address *wildcard)
{
    struct error unused;
    int family = address->is_unix ? AF_UNIX : identify(address->host).family;
    return (family == AF_INET || family == AF_INET6) &&
           address_parse(family == AF_INET ? "0.0.0.0" : "[::]", address->port, wildcard, &unused);
}

bool address_is_misleading(const struct address *address, struct error *note)
{
    struct in_addr ip;
    char usual[INET_ADDRSTRLEN];
    if (!inet_aton(address->host, &ip) || !inet_ntop(AF_INET, &ip, usual, sizeof usual) ||
        strcmp(usual, address->host) == 0)
        return false;
    error_format(note, "%s is read as %s; expected four decimal numbers with no leading zeros", address->host,
                 usual);
    return true;
}

struct slice address_key(const struct address *address, char key[ADDRESS_TEXT_MAX])
{
    size_t size = strlen(address->text);
    for (size_t i = 0; i < size; i++)
        key[i] = (char)(address->is_unix ? address->text[i] : tolower((unsigned char)address->text[i]));
    return (struct slice){ key, size };
}
