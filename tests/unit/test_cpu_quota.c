/* CPU quotas, in a made-up /proc and /sys. */
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "daemon/cpu_quota.h"
#include "support/slices.h"

#define V2 "sys/fs/cgroup/"
#define V1 "sys/fs/cgroup/cpu,cpuacct/"
#define OTHER_MOUNT "22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n"
#define V2_MOUNT(group) "30 22 0:26 " group " /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
#define V1_MOUNT(group, names)                                                                               \
    "31 22 0:27 " group " /sys/fs/cgroup/" names " rw - cgroup cgroup rw," names "\n"

static char root[64];

static int make_root(void **state)
{
    snprintf(root, sizeof root, "/tmp/chashd-cgroup-XXXXXX");
    return mkdtemp(root) ? 0 : -1;
}

static int remove_entry(const char *path, const struct stat *file, int kind, struct FTW *place)
{
    return remove(path);
}

static int remove_root(void **state)
{
    return nftw(root, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

static void put(const char *name, const char *text)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", root, name);
    for (char *slash = path + strlen(root); (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
    FILE *file = fopen(path, "we");
    assert_non_null(file);
    fputs(text, file);
    fclose(file);
}

static void put_process(const char *groups, const char *mounts)
{
    put("proc/self/cgroup", groups);
    put("proc/self/mountinfo", mounts);
}

TEST(the_least_quota_on_the_way_to_the_root_counts)
{
    put_process("0::/a.slice/b.slice/chashd.service\n", OTHER_MOUNT V2_MOUNT("/"));
    put(V2 "a.slice/b.slice/chashd.service/cpu.max", "max 100000\n");
    put(V2 "a.slice/other.service/cpu.max", "1000 100000\n");
    assert_int_equal(cpu_quota(root), LONG_MAX);
    put(V2 "a.slice/b.slice/chashd.service/cpu.max", "300000 100000\n");
    assert_int_equal(cpu_quota(root), 3);
    put(V2 "a.slice/cpu.max", "75000 50000\n");
    assert_int_equal(cpu_quota(root), 2);
}

TEST(version_1_takes_the_cpu_controllers_group)
{
    put_process("3:cpuset:/wrong\n2:cpu,cpuacct:/slice/unit:1\n0::/wrong\n",
                V1_MOUNT("/", "cpuset") V1_MOUNT("/", "cpu,cpuacct"));
    put(V1 "wrong/cpu.cfs_quota_us", "1000\n");
    put(V1 "wrong/cpu.cfs_period_us", "100000\n");
    put(V1 "slice/cpu.cfs_quota_us", "-1\n");
    put(V1 "slice/cpu.cfs_period_us", "100000\n");
    put(V1 "slice/unit:1/cpu.cfs_quota_us", "200000\n");
    put(V1 "slice/unit:1/cpu.cfs_period_us", "100000\n");
    assert_int_equal(cpu_quota(root), 2);
}

TEST(without_a_namespace_a_container_sees_its_group_at_the_mount_point)
{
    put_process("0::/machine/a\\x2db c/unit\n", V2_MOUNT("/machine/a\\134x2db\\040c"));
    put(V2 "cpu.max", "400000 100000\n");
    put(V2 "unit/cpu.max", "200000 100000\n");
    assert_int_equal(cpu_quota(root), 2);
}

TEST(in_a_namespace_or_without_proc_the_top_counts)
{
    assert_int_equal(cpu_quota(root), LONG_MAX);
    put(V2 "cpu.max", "50000 100000\n");
    assert_int_equal(cpu_quota(root), 1);
    put_process("0::/\n", V2_MOUNT("/"));
    assert_int_equal(cpu_quota(root), 1);
}

TEST(a_group_outside_the_mount_is_not_looked_for)
{
    put("sys/fs/unit/cpu.max", "100000 100000\n");
    put(V2 "unit/cpu.max", "100000 100000\n");
    put_process("0::/../unit\n", V2_MOUNT("/"));
    assert_int_equal(cpu_quota(root), LONG_MAX);
    put_process("0::/ours/unit\n", V2_MOUNT("/some"));
    assert_int_equal(cpu_quota(root), LONG_MAX);
    put_process("nonsense\n0:\n", " - \n1 2 - cgroup2\n" V2_MOUNT("/"));
    assert_int_equal(cpu_quota(root), LONG_MAX);
}

#define IN_NEW_ROOT(test) cmocka_unit_test_setup_teardown(test, make_root, remove_root)

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_NEW_ROOT(the_least_quota_on_the_way_to_the_root_counts),
        IN_NEW_ROOT(version_1_takes_the_cpu_controllers_group),
        IN_NEW_ROOT(without_a_namespace_a_container_sees_its_group_at_the_mount_point),
        IN_NEW_ROOT(in_a_namespace_or_without_proc_the_top_counts),
        IN_NEW_ROOT(a_group_outside_the_mount_is_not_looked_for),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
