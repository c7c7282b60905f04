# While a backend is down, a spare pool holds its keys, each for at most a minute.
# With "failover: next" the pool's other backends hold them instead.
pools:
  main:
    listen: 127.0.0.1:22122
    failover: spare
    failover_ttl: 1m
    backends: [127.0.0.1:11211, 127.0.0.1:11212]
  spare:
    backends: [127.0.0.1:11213]
