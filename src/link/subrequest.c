#include "link/subrequest.h"

void subrequest_copy_command(struct subrequest *subrequest, const struct command *command)
{
    subrequest->command = *command;
    if (command->message.block)
        block_hold(command->message.block);
}

static void on_request_end(struct request *request, const struct outcome *outcome)
{
    struct subrequest *subrequest = CONTAINER_OF(request, struct subrequest, request);
    struct fanout *fanout = subrequest->fanout;
    command_drop(&subrequest->command);
    subrequest->on_end(subrequest, outcome);
    if (fanout)
        fanout_end_one(fanout);
}

struct request *subrequest_prepare(struct subrequest *subrequest, subrequest_handler *on_end)
{
    subrequest->request = (struct request){ .command = &subrequest->command, .on_end = on_request_end };
    subrequest->on_end = on_end;
    subrequest->fanout = NULL;
    return &subrequest->request;
}

struct request *subrequest_prepare_in(struct fanout *fanout, struct subrequest *subrequest,
                                      subrequest_handler *on_end)
{
    struct request *request = subrequest_prepare(subrequest, on_end);
    subrequest->fanout = fanout;
    fanout_add(fanout);
    return request;
}

bool request_is_subrequest(const struct request *request)
{
    return request->on_end == on_request_end;
}
