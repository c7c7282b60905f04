#pragma once

#include "net/endpoint.h"

/* Whom to ask in place of the system's name servers. With a count of 0, the system's are asked. */
struct nameservers {
    size_t count;
    struct endpoint at[8];
};
