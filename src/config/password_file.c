#include "config/password_file.h"

#include "base/utf8.h"

/* Text that was pasted from a page or a chat brings Unicode's spaces along, and those of no width. */
static bool is_space(uint32_t code_point)
{
    return code_point == ' ' || code_point == '\t' || code_point == 0xa0 ||
           (code_point >= 0x2000 && code_point <= 0x200f) || (code_point >= 0x2028 && code_point <= 0x202f) ||
           code_point == 0x205f || code_point == 0x2060 || code_point == 0x3000 || code_point == 0xfeff;
}

/* The size of the space that starts `text`, or 0. A byte-order mark counts as one. */
static size_t space_size(struct slice text)
{
    uint32_t code_point;
    size_t size = text.size ? utf8_decode(text, &code_point) : 0;
    return size && is_space(code_point) ? size : 0;
}

static struct slice without_outer_spaces(struct slice text)
{
    while (space_size(text))
        text = slice_after(text, space_size(text));
    const char *end = text.data;
    for (struct slice rest = text; rest.size;) {
        size_t size = space_size(rest);
        rest = slice_after(rest, size ? size : 1);
        end = size ? end : rest.data;
    }
    return slice_between(text.data, end);
}

static bool has_space(struct slice text)
{
    while (text.size && !space_size(text))
        text = slice_after(text, 1);
    return text.size > 0;
}

/* In another encoding, a password would not be the bytes that its clients send. */
static bool check_characters(struct slice line, struct error *error)
{
    for (size_t size; line.size; line = slice_after(line, size)) {
        uint32_t code_point;
        size = utf8_decode(line, &code_point);
        if (size == 0)
            return FAIL(error, "the line is not UTF-8; save the file as UTF-8");
        if ((code_point < ' ' && code_point != '\t') || (code_point >= 0x7f && code_point < 0xa0))
            return FAIL(error, "the line has a control character");
    }
    return true;
}

static bool check_user(struct slice user, struct error *error)
{
    if (user.size == 0)
        return FAIL(error, "the user is empty; expected user:password");
    if (has_space(user))
        return FAIL(error, "the user has white space in it, so no text client could log in");
    return user.size <= LOGIN_USER_MAX || FAIL(error, "the user is longer than %d bytes", LOGIN_USER_MAX);
}

static bool check_password(struct slice password, struct error *error)
{
    struct slice visible = without_outer_spaces(password);
    if (visible.size == 0)
        return FAIL(error, "the password is empty; expected user:password");
    if (visible.size != password.size)
        return FAIL(error, "the password %s with white space, which may or may not belong to it; remove that",
                    visible.data == password.data ? "ends" : "starts");
    return password.size <= LOGIN_PASSWORD_MAX ||
           FAIL(error, "the password is longer than %d bytes", LOGIN_PASSWORD_MAX);
}

/* Windows's `echo` writes its quotes into the file. */
static bool is_quoted(struct slice line)
{
    return (line.data[0] == '"' || line.data[0] == '\'') && line.data[line.size - 1] == line.data[0];
}

static bool read_login(struct slice line, struct login *login, struct error *error)
{
    if (!check_characters(line, error))
        return false;
    const char *colon = memchr(line.data, ':', line.size);
    if (!colon)
        return FAIL(error, "the line has no colon; expected user:password");
    if (is_quoted(without_outer_spaces(line)))
        return FAIL(error, "the line is in quotes; expected user:password without them");
    login->user = without_outer_spaces(slice_between(line.data, colon));
    login->password = slice_between(colon + 1, slice_end(line));
    return check_user(login->user, error) && check_password(login->password, error);
}

enum password_line password_file_next(struct password_file *file, struct login *login,
                                      struct syntax_error *syntax)
{
    while (file->rest.size) {
        struct slice line = source_take_line(&file->rest), visible = without_outer_spaces(line);
        syntax->line = ++file->line;
        if (memchr(line.data, '\0', line.size)) {
            error_format(&syntax->error, "the line has a NUL byte; save the whole file as UTF-8");
            return PASSWORD_MISTAKE;
        }
        if (visible.size && visible.data[0] != '#')
            return read_login(line, login, &syntax->error) ? PASSWORD_LOGIN : PASSWORD_MISTAKE;
    }
    return PASSWORD_END;
}

bool password_file_check_path(struct slice path, struct error *error)
{
    return !memchr(path.data, ':', path.size) || slice_starts_with(path, SLICE("/")) ||
           slice_starts_with(path, SLICE("./")) ||
           FAIL(error,
                "expected the path of a file that holds user:password, not the password itself; a path "
                "with a colon must start with / or ./");
}
