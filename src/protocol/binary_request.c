#include "protocol/binary_request.h"

#include "protocol/canonical.h"
#include "protocol/classic.h"
#include "protocol/draft.h"

/* As a counter's expiry, this says that a missing counter is not to be created. */
static const uint32_t DO_NOT_CREATE = UINT32_MAX;

/* Binary expiries are unsigned. Past 2038 a text command would take one for negative, and drop the item. */
static int32_t expiry_at(const char *extras)
{
    return (int32_t)MIN(binary_read_32(extras), (uint32_t)INT32_MAX);
}

static bool is_whole_store(enum verb verb)
{
    return verb == VERB_SET || verb == VERB_ADD || verb == VERB_REPLACE;
}

/* With a token, memcached takes even an add for a cas. An ms does so only as a set or a replace. */
static char store_mode(enum verb verb, bool has_cas)
{
    static const char MODES[VERB_COUNT] = {
        [VERB_SET] = 'S', [VERB_ADD] = 'E', [VERB_REPLACE] = 'R', [VERB_APPEND] = 'A', [VERB_PREPEND] = 'P',
    };
    return MODES[verb == VERB_ADD && has_cas ? VERB_REPLACE : verb];
}

static void draft_store(struct draft *draft, const struct binary_request *request, enum verb verb)
{
    draft_add_flags(draft, "c");
    uint32_t client_flags = is_whole_store(verb) ? binary_read_32(request->extras) : 0;
    if (client_flags)
        draft_add_number(draft, 'F', client_flags);
    if (is_whole_store(verb))
        draft_add_expiry(draft, 'T', expiry_at(request->extras + 4));
    draft_add_mode(draft, store_mode(verb, request->header.cas));
}

static void draft_count(struct draft *draft, const struct binary_request *request, enum verb verb)
{
    const char *delta = request->extras, *initial = delta + 8, *expiry = initial + 8;
    draft_add_flags(draft, "vc");
    draft_add_mode(draft, verb == VERB_INCR ? 'I' : 'D');
    draft_add_number(draft, 'D', binary_read_64(delta));
    if (binary_read_32(expiry) == DO_NOT_CREATE)
        return;
    draft_add_expiry(draft, 'N', expiry_at(expiry));
    draft_add_number(draft, 'J', binary_read_64(initial));
}

static void translate_write(const struct binary_request *request, struct command *command)
{
    const struct binary_operation *operation = &BINARY_OPERATIONS[request->header.opcode];
    enum verb verb = operation->verb;
    struct draft draft;
    draft_begin(&draft, command,
                verb == VERB_DELETE    ? VERB_MD
                : verb_has_value(verb) ? VERB_MS
                                       : VERB_MA,
                request->key);
    command->may_be_classic = true;
    if (command->verb == VERB_MS)
        draft_store(&draft, request, verb);
    else if (command->verb == VERB_MA)
        draft_count(&draft, request, verb);
    if (request->header.cas)
        draft_add_number(&draft, 'C', request->header.cas);
    else if ((operation->is_quiet || verb == VERB_DELETE) && classic_exists(command))
        classic_convert(command, &draft.arguments);
    canonical_compose(command, &draft.arguments, request->value);
}

static void translate_lookup(const struct binary_request *request, enum verb verb, struct command *command)
{
    bool renews = verb != VERB_GET;
    int32_t expiry = renews ? expiry_at(request->extras) : 0;
    if (verb != VERB_TOUCH && !base64_is_needed(request->key)) {
        *command = (struct command){
            .verb = renews ? VERB_GATS : VERB_GETS, .writes = renews, .expiry = expiry, .key = request->key
        };
        return;
    }
    struct draft draft;
    draft_begin(&draft, command, VERB_MG, request->key);
    command->writes = renews;
    command->may_be_classic = verb == VERB_TOUCH;
    draft_add_flags(&draft, verb == VERB_TOUCH ? "fc" : "vfc");
    if (renews)
        draft_add_expiry(&draft, 'T', expiry);
    draft_finish(&draft);
}

void binary_request_translate(const struct binary_request *request, struct command *command)
{
    enum verb verb = BINARY_OPERATIONS[request->header.opcode].verb;
    if (verb_is_retrieval(verb) || verb == VERB_TOUCH) {
        translate_lookup(request, verb, command);
    } else if (verb_has_key(verb)) {
        translate_write(request, command);
    } else {
        *command = (struct command){ .verb = verb, .key = request->key };
        command->expiry = request->header.extras_size ? expiry_at(request->extras) : 0;
        canonical_compose(command, &(struct arguments){ 0 }, SLICE(""));
    }
}

enum verb binary_counted_verb(const struct binary_header *header)
{
    enum verb verb = BINARY_OPERATIONS[header->opcode].verb;
    return header->cas && is_whole_store(verb) ? VERB_CAS : verb;
}
