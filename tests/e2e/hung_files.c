/*
 * A file system that hangs on request, for chashd-failing. If CHASHD_HUNG_FILE names a path, a `stat` of it
 * never returns once PATH.hang exists. It removes that file, which tells the test that a thread is caught.
 */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

int real_stat(const char *path, struct stat *status) __asm__("__real_stat");
int hanging_stat(const char *path, struct stat *status) __asm__("__wrap_stat") __attribute__((used));

int hanging_stat(const char *path, struct stat *status)
{
    const char *hung = getenv("CHASHD_HUNG_FILE");
    if (hung && strcmp(path, hung) == 0) {
        char request[PATH_MAX];
        snprintf(request, sizeof request, "%s.hang", path);
        if (unlink(request) == 0) {
            for (;;)
                pause();
        }
    }
    return real_stat(path, status);
}
