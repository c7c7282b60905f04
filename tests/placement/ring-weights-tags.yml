# Expected owners come from the definition in docs/placement.md.
pools:
  main:
    listen: 127.0.0.1:22122
    hash_tag: "{}"
    backends:
      - {address: "127.0.0.1:21300", name: "cache1", weight: 1.5}
      - {address: "127.0.0.1:21301", name: "cache2", weight: 1.5}
      - {address: "127.0.0.1:21302", name: "cache3", weight: 2}
      - {address: "127.0.0.1:21303", name: "cache4", weight: 3}
      - {address: "127.0.0.1:21304", name: "cache5", weight: 3}
