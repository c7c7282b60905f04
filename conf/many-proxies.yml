# One file for the chashd on every application host. See docs/many-proxies.md.
pools:
  main:
    listen: 127.0.0.1:22122
    coordinate: true  # the proxies tell each other which keys a backend missed
    warmup: 10m
    sweep: true
    backends:
      - {address: "127.0.0.1:11211", name: cache1}
      - {address: "127.0.0.1:11212", name: cache2}
      - {address: "127.0.0.1:11213", name: cache3}
    # `chashd plan OLD NEW --in 10m` wrote this block when cache3 was added.
    # Once the resize is done, the block can stay or go.
    resize:
      at: 2025-03-01T10:00:00Z
      from:
        backends:
          - {address: "127.0.0.1:11211", name: cache1}
          - {address: "127.0.0.1:11212", name: cache2}
