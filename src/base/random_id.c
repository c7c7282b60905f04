#include "base/random_id.h"

#include <sys/random.h>
#include <unistd.h>

#include "base/clock.h"

/* Early in a boot the kernel may have no entropy yet, and the clock and the process then have to do. */
uint64_t random_id(void)
{
    uint64_t id;
    if (getrandom(&id, sizeof id, GRND_NONBLOCK) != sizeof id)
        id = (uint64_t)getpid() << 40 ^ (uint64_t)clock_now();
    return id ? id : 1;
}
