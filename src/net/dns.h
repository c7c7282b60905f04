/*
 * Lookups in DNS. Each call blocks for about four seconds at most, may come from any thread, and reads
 * resolv.conf anew: for the search domains, and for the name servers unless some are given.
 */
#pragma once

#include "net/dns_answer.h"
#include "net/nameservers.h"

/*
 * Fills `answer` with all of the records of one name: `name` itself, or `name` in a search domain. The hosts
 * file is not read. The caller frees the answer, whatever its status.
 */
void dns_list(const struct nameservers *nameservers, const char *name, enum dns_question question,
              struct dns_answer *answer);

/* As endpoints_resolve, but it asks these name servers for a name that the hosts file does not have. */
bool dns_resolve(const struct nameservers *nameservers, const struct address *address,
                 struct endpoints *endpoints, struct error *error);

/* Makes the calls under way, and all later ones, fail. For shutdown. */
void dns_cancel_all(void);
