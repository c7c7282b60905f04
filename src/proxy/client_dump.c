/*
 * A client's dump. It is no request in the queue, which would hold the client's generation for as long as it
 * runs. The client counts as stalled instead, so it comes back to its intake whenever it is woken.
 */
#include "proxy/private.h"

void client_start_dump(struct client *client, uint64_t classes)
{
    ASSERT(!client->first && !client->dump);
    client->dump =
        dump_open(client->worker->loop, &client->address, classes, &client->stream.output, &client->service);
    client->awaits_keyless = client->dump;
    client_wake(client);
    if (client->dump)
        return;
    queue_answer(client, slice_of(FAILURES[FAILURE_RESOURCES].reply));
    client_hang_up(client);
}

OUT_OF_LINE void client_advance_dump(struct client *client)
{
    enum dump_status status = dump_advance(client->dump, client->ref, client->pool);
    if (status == DUMP_GOES_ON)
        return;
    client_end_dump(client);
    /*
     * Tools read until END or the end of the connection. A client with no pool has been hung up on already.
     */
    if (status == DUMP_FAILED && client->pool)
        client_hang_up(client);
}

void client_end_dump(struct client *client)
{
    if (!client->dump)
        return;
    dump_close(client->dump);
    client->dump = NULL;
    client->awaits_keyless = false;
}
