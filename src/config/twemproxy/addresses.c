#include "config/twemproxy/addresses.h"

#include <stdio.h>
#include <stdlib.h>

#include "config/members.h"
#include "config/quantity.h"
#include "config/value.h"

#define SERVER_FORMS "host:port:weight or /socket:weight, then an optional name after a space"

/* Returns a copy of the field's text, without the spaces around it, for cutting into parts. */
static char *copy_text(struct loader *loader, const struct field *field)
{
    char *copy = arena_string(&loader->scratch, trimmed(field->value->text));
    if (!copy)
        error_format(loader->error, "out of memory");
    return copy;
}

/* Ends `text` at its last `separator`, and returns what followed. Returns NULL if there is none. */
static char *cut_last(char *text, const char *separators)
{
    for (size_t i = strlen(text); i--;) {
        if (strchr(separators, text[i])) {
            text[i] = '\0';
            return text + i + 1;
        }
    }
    return NULL;
}

/* twemproxy writes an IPv6 address without brackets, and takes the port from after the last colon. */
static bool read_host_and_port(struct loader *loader, const struct field *field, const char *text,
                               struct address *address)
{
    const char *colon = strrchr(text, ':');
    if (text[0] == '/' || text[0] == '[' || colon == strchr(text, ':'))
        return read_address(loader, field, text, 0, address);
    char bracketed[ADDRESS_TEXT_MAX + 1];
    snprintf(bracketed, sizeof bracketed, "[%.*s]%s", (int)(colon - text), text, colon);
    struct error error;
    return address_parse(bracketed, 0, address, &error) ||
           REFUSE(loader, field, "expected host:port or /socket, got \"%.80s\"", text);
}

bool twemproxy_read_listen(struct loader *loader, const struct field *field, const struct setting *setting,
                           void *target)
{
    (void)setting;
    struct pool_config *pool = &((struct draft *)target)->pool;
    struct address *address = loader_array(loader, 1, sizeof *address);
    char *text = copy_text(loader, field);
    if (!address || !text)
        return false;
    const char *mode = text[0] == '/' ? cut_last(text, " \t") : NULL;
    if (mode && !parse_mode(mode, &pool->socket_mode))
        return EXPECTED(loader, field, "a mode in octal, such as 0660, after the socket's path");
    pool->listen = address;
    pool->listen_count = 1;
    return read_host_and_port(loader, field, text, address);
}

/* A server's label is its host as written, so one without brackets needs a name to keep its keys. */
static bool name_bare_ipv6(struct loader *loader, char *text, struct member_draft *backend)
{
    if (backend->address.text[0] != '[' || text[0] == '[')
        return true;
    if (backend->address.port == MEMCACHED_PORT)
        cut_last(text, ":");
    backend->member.name = loader_string(loader, trimmed(text));
    return backend->member.name != NULL;
}

static bool read_server(struct loader *loader, struct member_draft *backend)
{
    const struct field *field = &backend->field;
    char *text = copy_text(loader, field);
    if (!text)
        return false;
    const char *name = cut_last(text, " \t"), *weight = cut_last(text, ":");
    if (!weight || (text[0] != '/' && !strchr(text, ':')))
        return EXPECTED(loader, field, SERVER_FORMS);
    size_t digits = trimmed(weight).size;
    backend->member.weight = digits && strspn(weight, "0123456789") == digits ? strtod(weight, NULL) : 0;
    if (backend->member.weight < 1 || backend->member.weight > INT32_MAX)
        return EXPECTED(loader, field, "a whole weight from 1 to %d in " SERVER_FORMS, INT32_MAX);
    if (!read_host_and_port(loader, field, text, &backend->address))
        return false;
    if (!name)
        return name_bare_ipv6(loader, text, backend);
    backend->member.name = read_name(loader, field, name);
    return backend->member.name != NULL;
}

/* twemproxy's order, which decides modula's owners and ketama's ties. */
static int compare_servers(const void *a, const void *b)
{
    const struct member_draft *first = a, *second = b;
    size_t first_size = strlen(first->member.label), second_size = strlen(second->member.label);
    if (first_size != second_size)
        return first_size < second_size ? -1 : 1;
    int order = strcmp(first->member.label, second->member.label);
    return order ? order : (int)first->field.line - (int)second->field.line;
}

bool twemproxy_read_servers(struct loader *loader, const struct field *field, const struct setting *setting,
                            void *draft)
{
    (void)setting;
    return members_read(loader, field, read_server, compare_servers, draft);
}
