#include "cli/describe_stats.h"

void describe_stats(FILE *out)
{
    fputs("pool stats:\n"
          "  client_eof           \"connections that clients closed\"\n"
          "  client_err           \"client connections that ended in an error\"\n"
          "  client_connections   \"clients connected now\"\n"
          "  server_ejects        \"times that a backend was marked down\"\n"
          "  forward_error        \"requests that no backend answered\"\n"
          "  fragments            \"parts into which multigets were split\"\n"
          "\n"
          "server stats:\n"
          "  server_eof           \"connections that the backend closed\"\n"
          "  server_err           \"connections to it that ended in an error\"\n"
          "  server_timedout      \"connections to it that timed out\"\n"
          "  server_connections   \"connections to it that are open now\"\n"
          "  server_ejected_at    \"when it was last marked down, in microseconds since 1970\"\n"
          "  requests             \"requests sent to it\"\n"
          "  request_bytes        \"bytes sent to it\"\n"
          "  responses            \"replies read from it\"\n"
          "  response_bytes       \"bytes read from it\"\n"
          "  in_queue             \"requests that wait to be sent to it\"\n"
          "  in_queue_bytes       \"the bytes of those requests\"\n"
          "  out_queue            \"requests that wait for its reply\"\n"
          "  out_queue_bytes      \"the bytes of those requests\"\n",
          out);
}
