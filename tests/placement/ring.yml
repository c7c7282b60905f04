# Expected owners come from the definition in docs/placement.md.
pools:
  main:
    listen: 127.0.0.1:22122
    backends:
      - 127.0.0.1:11211
      - 127.0.0.2:11211
      - 127.0.0.3:11211
      - 127.0.0.4:11211
      - 127.0.0.5:11211
