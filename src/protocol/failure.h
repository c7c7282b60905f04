/* The reasons why a request can get no reply from a backend, with the name and the error line of each. */
#pragma once

#include <stdbool.h>

enum failure {
    FAILURE_NONE,
    FAILURE_DOWN,
    FAILURE_TIMEOUT,
    FAILURE_CONNECT,
    FAILURE_UNRESOLVED,
    FAILURE_CLOSED,
    FAILURE_PROTOCOL,
    FAILURE_TLS,
    FAILURE_RESOURCES,
    FAILURE_SERVER_ERROR, /* that was the backend's answer to a retrieval */
    FAILURE_UNSUPPORTED,
    FAILURE_LOGIN,
    FAILURE_COUNT,
};

struct failure_description {
    const char *name;  /* in stats and metrics */
    const char *reply; /* what a client is told */
};

extern const struct failure_description FAILURES[FAILURE_COUNT];
