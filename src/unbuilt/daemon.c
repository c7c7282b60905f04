/* Lets the program link until src/daemon/ has its code, which comes earlier in the archive and so wins.
 * Delete this folder then. */
#include "daemon/daemon.h"

__attribute__((weak)) int daemon_run(struct config *config, const struct daemon_options *options)
{
    (void)options;
    config_free(config);
    log_error("this build cannot serve");
    return 1;
}

__attribute__((weak)) bool daemon_check(const struct config *config, struct error *error)
{
    (void)config, (void)error;
    return true;
}
