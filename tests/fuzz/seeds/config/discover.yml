nameservers: [127.0.0.1, "127.0.0.53:8600", "[::1]:53", "::1"]
pools:
  main:
    listen: 127.0.0.1:22122
    discover:
      srv: _memcache._tcp.Cache.test.
      interval: 500ms
      forget_after: 0
    coordinate: true
    sweep: true
    copies: 2
    routes: {"s:": sessions}
  sessions:
    discover: {dns: "sessions.test:11212"}
    placement: ketama
    failover: next
