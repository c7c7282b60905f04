#include "daemon/file_set.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "config/files.h"

static void count_path(void *count, const char *path)
{
    ++*(size_t *)count;
}

static void add_path(void *context, const char *path)
{
    struct file_set *set = context;
    set->files[set->count++].path = path;
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(((const struct watched_file *)a)->path, ((const struct watched_file *)b)->path);
}

/* Pools often share a certificate. */
static void drop_duplicates(struct file_set *set)
{
    qsort(set->files + 1, set->count - 1, sizeof *set->files, compare_paths);
    size_t kept = 1;
    for (size_t i = 1; i < set->count; i++) {
        if (compare_paths(&set->files[kept - 1], &set->files[i]) != 0)
            set->files[kept++] = set->files[i];
    }
    set->count = kept;
}

struct file_set *file_set_new(const char *path, struct config *config)
{
    size_t count = 1;
    if (config)
        config_visit_files(config, count_path, &count);
    struct file_set *set = calloc(1, sizeof *set + count * sizeof *set->files);
    if (!set)
        return NULL;
    add_path(set, path);
    if (config) {
        set->config = config_hold(config);
        config_visit_files(config, add_path, set);
        drop_duplicates(set);
    }
    return set;
}

void file_set_free(struct file_set *set)
{
    if (set)
        config_release(set->config);
    free(set);
}

bool file_set_record(struct file_set *set, struct error *error)
{
    set->files[0].loaded = (struct file_state){ FILE_READABLE, .content = set->config->fingerprint };
    set->files[0].is_exact = true;
    bool are_fit = true;
    for (struct watched_file *file = set->files + 1; file < set->files + set->count; file++) {
        struct error fault;
        file->loaded = file_state_of(file->path, NULL, &fault);
        if (file->loaded.kind == FILE_UNFIT) {
            *error = fault;
            are_fit = false;
        }
    }
    return are_fit;
}

void file_set_mark_reported(struct file_set *set)
{
    for (struct watched_file *file = set->files; file < set->files + set->count; file++)
        file->is_reported = file->loaded.kind == FILE_UNREADABLE || file->loaded.kind == FILE_UNFIT;
}

static bool is_quiet(const struct watched_file *file)
{
    return file->quiet_polls == QUIET_POLLS;
}

static void poll_file(struct watched_file *file, struct error *fault)
{
    /* Timestamps are coarse, so two writes can leave one stamp. A stamp is trusted only once it is old. */
    struct file_state now = file_state_of(file->path, is_quiet(file) ? &file->seen : NULL, fault);

    /* If it changed between the record and the first poll, the reload may have read anything. */
    if (file->seen.kind == FILE_UNKNOWN && !file->is_exact && !file_state_equals(&now, &file->loaded))
        file->loaded.kind = FILE_UNKNOWN;

    file->quiet_polls = file_state_equals(&now, &file->seen) ? MIN(file->quiet_polls + 1, QUIET_POLLS) : 0;
    file->seen = now;
    file->is_reported &= now.kind != FILE_READABLE;
}

bool file_set_poll(struct file_set *set, struct error *error)
{
    bool ok = true;
    for (struct watched_file *file = set->files; file < set->files + set->count; file++) {
        struct error fault;
        poll_file(file, &fault);
        if (ok && is_quiet(file) && file->seen.kind != FILE_READABLE && !file->is_reported) {
            file->is_reported = true;
            *error = fault;
            ok = false;
        }
    }
    return ok;
}

bool file_set_is_settled(const struct file_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        if (!is_quiet(&set->files[i]))
            return false;
    }
    return set->files[0].seen.kind == FILE_READABLE;
}

/* A file that has gone is no reason to reload: that could only be refused. */
static bool has_changed(const struct watched_file *file)
{
    return file->seen.kind == FILE_READABLE &&
           (file->loaded.kind != FILE_READABLE || file->loaded.content != file->seen.content);
}

bool file_set_describe_changes(const struct file_set *set, char *words, size_t size)
{
    const char *paths[2];
    size_t count = 0;
    for (const struct watched_file *file = set->files; file < set->files + set->count; file++) {
        if (has_changed(file) && count++ < COUNT_OF(paths))
            paths[count - 1] = file->path;
    }
    if (count == 1)
        snprintf(words, size, "%s has changed", paths[0]);
    else if (count == 2)
        snprintf(words, size, "%s and %s have changed", paths[0], paths[1]);
    else if (count > 2)
        snprintf(words, size, "%s, %s and %zu more have changed", paths[0], paths[1], count - 2);
    return count > 0;
}
