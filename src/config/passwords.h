/*
 * The logins of a password file, whose lines are `user:password` as for memcached -Y. They are immutable once
 * read, so threads share them without a lock.
 */
#pragma once

#include <stdint.h>

#include "base/error.h"
#include "protocol/login.h"

struct passwords;

/* Returns at least one login, with one reference, or NULL. No message quotes a line of the file. */
struct passwords *passwords_read(const char *path, struct error *error);

/* The same for a file that must have exactly one: the login that chashd itself gives. */
struct passwords *passwords_read_one(const char *path, struct error *error);

/* As passwords_read, for a file's bytes. `path` is for the messages. */
struct passwords *passwords_parse(struct slice bytes, const char *path, struct error *error);

/* Both accept NULL. The last release wipes the memory. */
struct passwords *passwords_hold(struct passwords *passwords);
void passwords_release(struct passwords *passwords);

/* It is within the limits of protocol/login.h, and lasts as long as `passwords`. */
struct login passwords_first(const struct passwords *passwords);

/* Stands for one user and password, in every file that has them. 0 is none. */
typedef uint64_t login_id;

/*
 * Returns the login's id if a line has it, or else 0. The time that it takes tells nothing of the file's
 * users or passwords. If memory runs out, it returns 0.
 */
login_id passwords_check(const struct passwords *passwords, struct login login);

bool passwords_include(const struct passwords *passwords, login_id id);
