workers: 2
log_level: debug
metrics: 127.0.0.1:9150
twemproxy_stats: 127.0.0.1:22222
max_connections: 100
max_memory: 64MB
x-common: &common {timeout: 250ms, connections: 2, allow_flush: no}
pools:
  main:
    <<: *common
    listen: [127.0.0.1:22122, "[::1]:22122", /run/chashd.sock]
    socket_mode: 660
    backends:
      - localhost
      - {address: "127.0.0.2:11212", name: b, weight: 1.5}
    hash: murmur3
    hash_tag: "{}"
    points: 10
    point_name: "{name}-{i}"
    max_value: 1MB
    on_read_error: error
    failover: spare
    failover_ttl: 1m
    journal_overflow: flush
    warmup: 10m
    routes: {"s:": sessions, "s:x": spare}
    tls: {cert: a.pem, key: a.key, ca: /ca.pem}
  spare: {backends: [/run/a.sock], backend_tls: {server_name: cache}, placement: ketama}
  sessions:
    placement: slots
    copies: 2
    backends: [{address: 127.0.0.3, slots: "0-99,200"}, 127.0.0.4]
