#include "daemon/file_state.h"

#include <errno.h>

#include "base/fingerprint.h"
#include "config/file.h"
#include "config/limits.h"
#include "config/secret.h"

static bool time_equals(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static bool stamp_equals(const struct file_stamp *a, const struct file_stamp *b)
{
    return a->device == b->device && a->inode == b->inode && a->size == b->size &&
           time_equals(a->modified, b->modified) && time_equals(a->changed, b->changed);
}

bool file_state_equals(const struct file_state *a, const struct file_state *b)
{
    return a->kind == b->kind && a->content == b->content && stamp_equals(&a->stamp, &b->stamp);
}

static bool is_fit(const char *path, const struct stat *status, struct error *error)
{
    if (!S_ISREG(status->st_mode))
        return FAIL(error, "cannot watch %s: it is not a regular file", path);
    return status->st_size <= CONFIG_BYTES_MAX ||
           FAIL(error, "cannot watch %s: it is larger than %d MB", path, CONFIG_BYTES_MAX >> 20);
}

static struct file_state read_state(const char *path, const struct file_stamp *stamp, struct error *error)
{
    struct file_state state = { .kind = FILE_UNREADABLE };
    struct text bytes = { 0 };
    if (file_read(path, &bytes, error))
        state = (struct file_state){ FILE_READABLE, *stamp, fingerprint_of(text_slice(&bytes)) };
    secret_free(&bytes); /* it may be a private key, or passwords */
    return state;
}

struct file_state file_state_of(const char *path, const struct file_state *known, struct error *error)
{
    struct stat status;
    if (stat(path, &status) != 0) {
        error_format(error, "cannot read %s: %s", path, strerror(errno));
        return (struct file_state){ .kind = FILE_UNREADABLE };
    }
    if (!is_fit(path, &status, error))
        return (struct file_state){ .kind = FILE_UNFIT };
    struct file_stamp stamp = { status.st_dev, status.st_ino, status.st_size, status.st_mtim,
                                status.st_ctim };
    if (known && known->kind == FILE_READABLE && stamp_equals(&known->stamp, &stamp))
        return *known;
    return read_state(path, &stamp, error);
}
