#include "config/exposure.h"

#include <arpa/inet.h>
#include <stdio.h>

/* A check never uses the network, so any name but localhost may lead beyond loopback. */
static bool is_loopback(const struct address *address)
{
    const char *host = address->host;
    struct in_addr v4;
    if (inet_aton(host, &v4))
        return ntohl(v4.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    char without_zone[ADDRESS_HOST_MAX + 1];
    snprintf(without_zone, sizeof without_zone, "%.*s", (int)strcspn(host, "%"), host);
    struct in6_addr v6;
    if (inet_pton(AF_INET6, without_zone, &v6) == 1)
        return IN6_IS_ADDR_LOOPBACK(&v6) || (IN6_IS_ADDR_V4MAPPED(&v6) && v6.s6_addr[12] == IN_LOOPBACKNET);
    return address_is_localhost(address);
}

static bool lets_anyone_in(const struct pool_config *pool)
{
    return !pool->auth_file && !pool->tls.ca;
}

static bool was_open(const struct config *before, const char *name, const struct address *address)
{
    size_t index = before ? config_find_pool(before, name) : NO_POOL;
    if (index == NO_POOL || !lets_anyone_in(&before->pools[index]))
        return false;
    const struct pool_config *pool = &before->pools[index];
    for (size_t i = 0; i < pool->listen_count; i++) {
        if (address_equals(&pool->listen[i], address))
            return true;
    }
    return false;
}

/* Only a file in chashd's own format has the keys. */
static const char *first_step(const struct config *config)
{
    if (config->dialect == DIALECT_TWEMPROXY)
        return "convert the file with \"chashd convert\" and ";
    return config->fingerprint ? "" : "write a file for -c and ";
}

bool exposure_describe(const struct config *config, size_t pool, const struct config *before,
                       struct error *warning)
{
    const struct pool_config *own = &config->pools[pool];
    const struct address *first = NULL;
    size_t count = 0;
    for (size_t i = 0; lets_anyone_in(own) && i < own->listen_count; i++) {
        const struct address *address = &own->listen[i];
        if (!address->is_unix && !is_loopback(address) && !was_open(before, own->name, address) &&
            count++ == 0)
            first = address;
    }
    if (!first)
        return false;
    char others[48] = "";
    if (count > 1)
        snprintf(others, sizeof others, " or %zu more of its addresses", count - 1);
    error_format(
        warning,
        "pool %s has neither passwords nor client certificates, so anyone who can reach %s%s can read "
        "and change the cache; listen on loopback, or %sset auth_file or tls.ca",
        own->name, first->text, others, first_step(config));
    return true;
}
