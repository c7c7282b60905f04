#include "config/file.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/crypto.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "config/limits.h"
#include "config/secret.h"

enum { PIPE_SECONDS = 2 };

static bool wait_for_bytes(int fd, micros deadline)
{
    struct pollfd watch = { .fd = fd, .events = POLLIN };
    micros left = deadline - clock_now();
    return left > 0 && poll(&watch, 1, (int)(left / MILLISECOND) + 1) != 0;
}

static bool read_all(int fd, struct text *bytes, struct error *error)
{
    micros deadline = clock_now() + PIPE_SECONDS * SECOND;
    while (bytes->size <= CONFIG_BYTES_MAX) {
        char chunk[16 * KB];
        ssize_t size = read(fd, chunk, sizeof chunk);
        if (size == 0)
            break;
        if (size > 0) {
            secret_add(bytes, (struct slice){ chunk, (size_t)size });
            OPENSSL_cleanse(chunk, (size_t)size);
        } else if (errno != EAGAIN && errno != EINTR) {
            return FAIL(error, "%s", strerror(errno));
        } else if (!wait_for_bytes(fd, deadline)) {
            return FAIL(error, "it is a pipe whose writer did not finish in %d seconds", PIPE_SECONDS);
        }
        if (bytes->failed)
            return FAIL(error, "out of memory");
    }
    return true;
}

static bool read_open_file(int fd, struct text *bytes, struct error *error)
{
    struct stat status;
    if (fstat(fd, &status) < 0)
        return FAIL(error, "%s", strerror(errno));
    if (!S_ISREG(status.st_mode) && !S_ISFIFO(status.st_mode))
        return FAIL(error, "it is a %s, not a file", S_ISDIR(status.st_mode) ? "directory" : "device");
    if (!read_all(fd, bytes, error))
        return false;
    if (S_ISFIFO(status.st_mode) && bytes->size == 0)
        return FAIL(error, "it is a pipe that nothing writes to");
    return true;
}

bool file_read(const char *path, struct text *bytes, struct error *error)
{
    /* Without O_NONBLOCK, opening a FIFO waits for a writer. */
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (fd < 0)
        return FAIL(error, "cannot read %s: %s", path, strerror(errno));
    bool ok = read_open_file(fd, bytes, error);
    close(fd);
    if (!ok)
        error_prefix(error, "cannot read %s", path);
    return ok;
}
