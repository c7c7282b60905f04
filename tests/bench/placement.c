/*
 * Prints the tables of docs/placement.md. Usage: placement CHASHD
 * Times are CPU time, the best of several runs, so other work on the machine does not count.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "placement/hash.h"
#include "placement/placement.h"

enum {
    BACKENDS_MAX = 10001,
    RUNS = 5,
    FLEETS = 20,
    KEYS = 1 << 16,
    LOOKUPS = 1 << 22,
    LOCATE_KEYS = 5000000,
};

#define KEY_FORMAT "user:%010zu"

static char names[BACKENDS_MAX][24];
static struct member members[BACKENDS_MAX];
static char key_bytes[KEYS][16];
static volatile uint64_t sink;

static void require(bool condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "placement: %s failed\n", what);
        exit(EXIT_FAILURE);
    }
}

static void make_inputs(void)
{
    for (unsigned i = 0; i < BACKENDS_MAX; i++) {
        snprintf(names[i], sizeof names[i], "127.0.%u.%u:11211", i / 250, i % 250 + 1);
        members[i] = (struct member){ .name = names[i], .label = names[i] };
    }
    for (size_t i = 0; i < KEYS; i++)
        snprintf(key_bytes[i], sizeof key_bytes[i], KEY_FORMAT, i);
}

static double cpu_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static struct placement *build(enum placement_kind kind, const struct member *fleet, size_t count)
{
    struct placement *placement = placement_build(&(struct placement_rules){ .kind = kind }, fleet, count);
    require(placement, "building a placement");
    return placement;
}

static double fullest_over_mean(enum placement_kind kind, const struct member *fleet, size_t count)
{
    struct placement *placement = build(kind, fleet, count);
    double fullest = 0;
    for (size_t member = 0; member < count; member++)
        fullest = fmax(fullest, placement_share(placement, member));
    placement_free(placement);
    return fullest * (double)count;
}

/*
 * The share that one more backend moves. With `keep_slots`, the old backends first list the slots they have.
 */
static double moved_by_growth(enum placement_kind kind, const struct member *fleet, size_t count,
                              bool keep_slots)
{
    struct member grown[101];
    struct text lists[COUNT_OF(grown)] = { 0 };
    struct placement *before = build(kind, fleet, count);
    memcpy(grown, fleet, (count + 1) * sizeof *fleet);
    for (size_t member = 0; keep_slots && member < count; member++) {
        placement_list_slots(before, member, &lists[member]);
        grown[member].slots = lists[member].data;
    }
    struct placement *after = build(kind, grown, count + 1);
    double moved = placement_moved(before, after);
    for (size_t member = 0; member < count; member++)
        text_free(&lists[member]);
    placement_free(before);
    placement_free(after);
    return moved;
}

/* Rendezvous hashes once for each backend, so it gets fewer lookups in about the same time. */
static size_t lookups_for(const struct placement *placement)
{
    bool is_slow = placement && placement_rules_of(placement)->kind == PLACEMENT_RENDEZVOUS;
    return is_slow ? KEYS : LOOKUPS;
}

/* With no placement, times the default hash alone. */
static double lookup_nanoseconds(const struct placement *placement)
{
    size_t lookups = lookups_for(placement);
    double best = INFINITY;
    for (int run = 0; run < RUNS; run++) {
        double start = cpu_seconds();
        for (size_t i = 0; i < lookups; i++) {
            struct slice key = { key_bytes[i % KEYS], sizeof key_bytes[0] - 1 };
            sink = placement ? placement_owner(placement, key) : hash_murmur3(key);
        }
        best = fmin(best, cpu_seconds() - start);
    }
    return best * 1e9 / (double)lookups;
}

static void print_comparison(enum placement_kind kind, bool keep_slots)
{
    static const size_t SIZES[] = { 4, 100 };
    double fullest[2] = { 0 }, moved[2] = { 0 };
    for (size_t fleet = 0; fleet < FLEETS; fleet++)
        for (size_t size = 0; size < COUNT_OF(SIZES); size++) {
            fullest[size] += fullest_over_mean(kind, &members[250 * fleet], SIZES[size]) / FLEETS;
            moved[size] +=
                100 * moved_by_growth(kind, &members[250 * fleet], SIZES[size], keep_slots) / FLEETS;
        }
    struct placement *placement = build(kind, members, 100);
    printf("| `%s`%s | %.3f | %.3f | %.1f%% | %.2f%% | %.0f ns |\n", PLACEMENT_NAMES[kind],
           keep_slots ? ", listed" : "", fullest[0], fullest[1], moved[0], moved[1],
           lookup_nanoseconds(placement));
    placement_free(placement);
}

static struct rusage wait_for(pid_t child, const char *what)
{
    int status = 0;
    struct rusage usage = { 0 };
    require(child > 0 && wait4(child, &status, 0, &usage) == child && status == 0, what);
    return usage;
}

/* Runs in a process of its own, whose peak of memory is therefore this ring's. */
static void print_ring_costs(size_t count)
{
    double building = INFINITY, comparing = INFINITY;
    struct placement *ring = NULL;
    for (int run = 0; run < RUNS; run++) {
        placement_free(ring);
        double start = cpu_seconds();
        ring = build(PLACEMENT_RING, members, count);
        building = fmin(building, cpu_seconds() - start);
    }
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    struct placement *grown = build(PLACEMENT_RING, members, count + 1);
    for (int run = 0; run < RUNS; run++) {
        double start = cpu_seconds();
        require(placement_moved(ring, grown) > 0, "comparing rings");
        comparing = fmin(comparing, cpu_seconds() - start);
    }
    printf("| %zu | %.1f ms | %.0f MB | %.1f ms | %.0f ns |\n", count, 1e3 * building,
           (double)usage.ru_maxrss / 1024, 1e3 * comparing, lookup_nanoseconds(ring));
}

static void print_ring_table(void)
{
    static const size_t SIZES[] = { 4, 100, 1000, 10000 };
    puts("| backends | build | peak memory of the process | working out what moved | lookup "
         "|\n|---|---|---|---|---|");
    for (size_t i = 0; i < COUNT_OF(SIZES); i++) {
        fflush(stdout);
        pid_t child = fork();
        if (child == 0) {
            print_ring_costs(SIZES[i]);
            exit(EXIT_SUCCESS);
        }
        wait_for(child, "measuring a ring");
    }
    printf("\nmurmur3 alone: %.0f ns\n\n", lookup_nanoseconds(NULL));
}

static void print_rendezvous_table(void)
{
    static const size_t SIZES[] = { 10, 100, 1000 };
    puts("\n| `rendezvous`, backends | lookup |\n|---|---|");
    for (size_t i = 0; i < COUNT_OF(SIZES); i++) {
        struct placement *placement = build(PLACEMENT_RENDEZVOUS, members, SIZES[i]);
        printf("| %zu | %.0f ns |\n", SIZES[i], lookup_nanoseconds(placement));
        placement_free(placement);
    }
}

static FILE *scratch_file(void)
{
    FILE *file = fdopen(memfd_create("scratch", 0), "w+");
    require(file, "making a scratch file");
    return file;
}

static double time_locate(const char *program, FILE *config, FILE *keys)
{
    char path[32];
    snprintf(path, sizeof path, "/dev/fd/%d", fileno(config));
    require(fflush(NULL) == 0 && lseek(fileno(keys), 0, SEEK_SET) == 0, "writing the inputs");
    pid_t child = fork();
    if (child == 0) {
        if (dup2(fileno(keys), STDIN_FILENO) >= 0 && freopen("/dev/null", "w", stdout))
            execl(program, program, "locate", "-c", path, NULL);
        _exit(EXIT_FAILURE);
    }
    struct rusage usage = wait_for(child, "chashd locate");
    return (double)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
           (double)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1e6;
}

static void print_locate_rate(const char *program)
{
    FILE *config = scratch_file(), *keys = scratch_file();
    fputs("pools:\n  main:\n    backends:\n", config);
    for (size_t member = 0; member < 100; member++)
        fprintf(config, "      - %s\n", names[member]);
    for (size_t i = 0; i < LOCATE_KEYS; i++)
        fprintf(keys, KEY_FORMAT "\n", i);
    double best = INFINITY;
    for (int run = 0; run < RUNS; run++)
        best = fmin(best, time_locate(program, config, keys));
    printf("\nchashd locate, 100 backends: %.1f million keys a second\n", LOCATE_KEYS / best / 1e6);
    fclose(config);
    fclose(keys);
}

int main(int argc, char **argv)
{
    require(argc == 2, "finding chashd's path in the arguments");
    make_inputs();
    print_ring_table();
    puts("| placement | fullest of 4 | fullest of 100 | moved, 4 to 5 | moved, 100 to 101 | lookup "
         "|\n|---|---|---|---|---|---|");
    for (enum placement_kind kind = 0; kind < PLACEMENT_RANDOM; kind++)
        print_comparison(kind, false);
    print_comparison(PLACEMENT_SLOTS, true);
    print_rendezvous_table();
    print_locate_rate(argv[1]);
    return EXIT_SUCCESS;
}
