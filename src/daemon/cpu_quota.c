#include "daemon/cpu_quota.h"

#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/macros.h"

/* The fields of a line in /proc/self/mountinfo that matter here. */
struct mount {
    char *group; /* the one that shows at `point` */
    char *point;
    char *type;
    char *options;
};

static FILE *open_in(const char *folder, const char *name)
{
    char path[PATH_MAX];
    return snprintf(path, sizeof path, "%s/%s", folder, name) < (int)sizeof path ? fopen(path, "re") : NULL;
}

/* Reads up to two numbers from the start of a file. Those that it lacks are 0. */
static void read_numbers(const char *folder, const char *name, long *first, long *second)
{
    char line[64] = "", *rest;
    FILE *file = open_in(folder, name);
    if (file && !fgets(line, sizeof line, file))
        line[0] = '\0';
    if (file)
        fclose(file);
    *first = strtol(line, &rest, 10);
    *second = strtol(rest, NULL, 10);
}

static long quota_in(const char *folder)
{
    long quota, period, unused;
    read_numbers(folder, "cpu.max", &quota, &period);
    if (quota <= 0) {
        read_numbers(folder, "cpu.cfs_quota_us", &quota, &unused);
        read_numbers(folder, "cpu.cfs_period_us", &period, &unused);
    }
    return quota > 0 && period > 0 ? (quota - 1) / period + 1 : LONG_MAX;
}

/* The least quota from the group at `path` below a mount point up to the point itself. */
static long least_quota(const char *root, const char *point, const char *path)
{
    char folder[PATH_MAX];
    if (snprintf(folder, sizeof folder, "%s%s%s", root, point, path) >= (int)sizeof folder)
        return LONG_MAX;
    long least = quota_in(folder);
    for (char *slash; (slash = strrchr(folder + strlen(root) + strlen(point), '/'));) {
        *slash = '\0';
        long quota = quota_in(folder);
        least = MIN(least, quota);
    }
    return least;
}

static bool lists_cpu(char *words)
{
    for (const char *word; (word = strsep(&words, ","));) {
        if (strcmp(word, "cpu") == 0)
            return true;
    }
    return false;
}

/* Each line of the file is "number:controllers:path". Version 2's has no controllers. */
static bool find_own_group(const char *root, bool is_version_2, char path[PATH_MAX])
{
    FILE *file = open_in(root, "proc/self/cgroup");
    if (!file)
        return false;
    bool is_found = false;
    for (char line[PATH_MAX]; !is_found && fgets(line, sizeof line, file);) {
        char *rest = line;
        strsep(&rest, ":");
        char *controllers = strsep(&rest, ":");
        is_found = rest && (is_version_2 ? !*controllers : lists_cpu(controllers));
        if (is_found)
            snprintf(path, PATH_MAX, "%s", strsep(&rest, "\n"));
    }
    fclose(file);
    return is_found;
}

/* mountinfo spells a space or a backslash as \ooo, and systemd's names often have backslashes. */
static char *unescape(char *text)
{
    char *out = text;
    for (const char *in = text; *in; in++) {
        bool is_code = *in == '\\' && strspn(in + 1, "01234567") >= 3;
        *out++ = (char)(is_code ? (in[1] - '0') << 6 | (in[2] - '0') << 3 | (in[3] - '0') : *in);
        in += is_code ? 3 : 0;
    }
    *out = '\0';
    return text;
}

/* The line is "id parent device group point options [tags] - type source options". */
static bool parse_mount(char *line, struct mount *mount)
{
    char *tail = strstr(line, " - ");
    if (!tail)
        return false;
    *tail = '\0';
    tail += strlen(" - ");
    for (int i = 0; i < 4; i++)
        mount->group = strsep(&line, " ");
    mount->point = strsep(&line, " ");
    mount->type = strsep(&tail, " ");
    strsep(&tail, " ");
    mount->options = strsep(&tail, "\n");
    return mount->point && mount->options;
}

/* Returns the rest of `path`, or NULL if it is not within `group`. Outside its namespace, it has a "/..". */
static const char *path_within(const char *path, const char *group)
{
    size_t size = strcmp(group, "/") == 0 ? 0 : strlen(group);
    if (strncmp(path, group, size) != 0)
        return NULL;
    const char *rest = path + size;
    bool climbs = strcmp(rest, "/..") == 0 || strncmp(rest, "/../", strlen("/../")) == 0;
    return (*rest == '/' || !*rest) && !climbs ? rest : NULL;
}

static long quota_of_mount(const char *root, char *line)
{
    struct mount mount;
    char own[PATH_MAX];
    if (!parse_mount(line, &mount))
        return LONG_MAX;
    bool is_version_2 = strcmp(mount.type, "cgroup2") == 0;
    bool has_cpu = is_version_2 || (strcmp(mount.type, "cgroup") == 0 && lists_cpu(mount.options));
    if (!has_cpu || !find_own_group(root, is_version_2, own))
        return LONG_MAX;
    const char *path = path_within(own, unescape(mount.group));
    return path ? least_quota(root, unescape(mount.point), path) : LONG_MAX;
}

long cpu_quota(const char *root)
{
    /* A container has its own quota at one of these, even if it has no /proc. */
    long unified = least_quota(root, "/sys/fs/cgroup", ""),
         split = least_quota(root, "/sys/fs/cgroup/cpu", "");
    long least = MIN(unified, split);
    FILE *mounts = open_in(root, "proc/self/mountinfo");
    if (!mounts)
        return least;
    char *line = NULL;
    for (size_t room = 0; getline(&line, &room, mounts) > 0;) {
        long quota = quota_of_mount(root, line);
        least = MIN(least, quota);
    }
    free(line);
    fclose(mounts);
    return least;
}
