#include "protocol/failure.h"

const struct failure_description FAILURES[FAILURE_COUNT] = {
    [FAILURE_DOWN] = { "down", "SERVER_ERROR backend is down\r\n" },
    [FAILURE_TIMEOUT] = { "timeout", "SERVER_ERROR backend timed out\r\n" },
    [FAILURE_CONNECT] = { "connect", "SERVER_ERROR cannot connect to backend\r\n" },
    [FAILURE_UNRESOLVED] = { "unresolved", "SERVER_ERROR cannot resolve backend's name\r\n" },
    [FAILURE_CLOSED] = { "closed", "SERVER_ERROR backend closed the connection\r\n" },
    [FAILURE_PROTOCOL] = { "protocol", "SERVER_ERROR backend sent a bad reply\r\n" },
    [FAILURE_TLS] = { "tls", "SERVER_ERROR TLS to backend failed\r\n" },
    [FAILURE_RESOURCES] = { "resources", "SERVER_ERROR proxy is out of memory or descriptors\r\n" },
    [FAILURE_SERVER_ERROR] = { "server_error", "SERVER_ERROR backend answered with an error\r\n" },
    [FAILURE_UNSUPPORTED] = { "unsupported", "SERVER_ERROR backend does not support this request\r\n" },
    [FAILURE_LOGIN] = { "login", "SERVER_ERROR cannot log in to backend\r\n" },
};
