/* The format of a password file. No message quotes any of its text. */
#pragma once

#include "config/yaml/source.h"
#include "protocol/login.h"

/* The part of a file that is still to be read. Start it with the whole text, in UTF-8. */
struct password_file {
    struct slice rest;
    unsigned line; /* the last that was read */
};

enum password_line { PASSWORD_LOGIN, PASSWORD_END, PASSWORD_MISTAKE };

/* Skips blank lines and comments. A login points into the text, and is within the limits of login.h. */
enum password_line password_file_next(struct password_file *file, struct login *login,
                                      struct syntax_error *syntax);

/*
 * Refuses a user:password that was given in place of the file's path. Any later message would show the path,
 * and so the password.
 */
bool password_file_check_path(struct slice path, struct error *error);
