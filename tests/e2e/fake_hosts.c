/*
 * Host names for chashd-failing, which never asks the system's resolver. CHASHD_HOSTS names a file of lines
 * "NAME ADDRESS", read on each lookup. The address "hang" holds a lookup until the line changes, as a silent
 * name server would. Any other name does not exist.
 */
#include <netdb.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { WORD_SIZE = 256, POLL_MICROSECONDS = 10000 };

int real_getaddrinfo(const char *name, const char *port, const struct addrinfo *hints,
                     struct addrinfo **found) __asm__("__real_getaddrinfo");
int fake_getaddrinfo(const char *name, const char *port, const struct addrinfo *hints,
                     struct addrinfo **found) __asm__("__wrap_getaddrinfo") __attribute__((used));

static bool find(const char *name, char address[WORD_SIZE])
{
    const char *path = getenv("CHASHD_HOSTS");
    FILE *file = path && name ? fopen(path, "re") : NULL;
    if (!file)
        return false;
    char listed[WORD_SIZE];
    bool is_found = false;
    while (!is_found && fscanf(file, "%255s %255s", listed, address) == 2)
        is_found = strcmp(listed, name) == 0;
    fclose(file);
    return is_found;
}

static bool look_up(const char *name, char address[WORD_SIZE])
{
    for (bool has_told = false; find(name, address); has_told = true) {
        if (strcmp(address, "hang") != 0)
            return true;
        if (!has_told)
            fprintf(stderr, "the lookup of %s hangs\n", name);
        usleep(POLL_MICROSECONDS);
    }
    return false;
}

int fake_getaddrinfo(const char *name, const char *port, const struct addrinfo *hints,
                     struct addrinfo **found)
{
    char address[WORD_SIZE];
    struct addrinfo numeric = hints ? *hints : (struct addrinfo){ 0 };
    if (!(numeric.ai_flags & AI_NUMERICHOST) && look_up(name, address))
        name = address;
    numeric.ai_flags |= AI_NUMERICHOST;
    return real_getaddrinfo(name, port, &numeric, found);
}
