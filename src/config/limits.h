/* The most that a configuration may hold. Each is listed in docs/configuration.md. */
#pragma once

enum {
    CONFIG_BYTES_MAX = 8 << 20, /* of the file, and of its text with every alias written out */
    CONFIG_VALUES_MAX = 500000, /* keys, values, lists and mappings, with every alias written out */
    CONFIG_DEPTH_MAX = 16,
    CONFIG_POOLS_MAX = 1000,
    CONFIG_BACKENDS_MAX = 50000, /* of all pools together */
    CONFIG_ROUTES_MAX = 10000,   /* of all pools together */
    CONFIG_LISTEN_MAX = 32,      /* of one pool */
    CONFIG_NAME_MAX = 300,       /* bytes; any address fits */
    CONFIG_WARNINGS_MAX = 50,
    DISCOVERED_MAX = 2000,        /* members that DNS lists for one pool */
    PASSWORD_BYTES_MAX = 1 << 20, /* of a password file */
    PASSWORD_LOGINS_MAX = 1000,   /* in one file. Each try is compared with all of them */
};
