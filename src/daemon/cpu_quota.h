/* The CPU time that the process's control groups allow it, in version 1 or 2. */
#pragma once

/*
 * Returns the least quota from the process's own group up to the highest that it can see, rounded up to whole
 * CPUs, or LONG_MAX if there is none. `root` goes before every path, and is "" outside tests.
 */
long cpu_quota(const char *root);
