# Expected owners come from spymemcached 2.12.3's KetamaNodeLocator, unconnected. With weights, each has 39 digests.
pools:
  main:
    listen: 127.0.0.1:28999
    placement: ketama
    ketama_variant: spymemcached
    backends:
      - {address: "127.0.0.1:28001", weight: 2}
      - {address: "127.0.0.1:28002", weight: 2}
      - {address: "127.0.0.1:28003", weight: 2}
      - {address: "127.0.0.1:28004", weight: 2}
      - {address: "127.0.0.1:28005", weight: 2}
      - {address: "127.0.0.1:28006", weight: 2}
      - {address: "127.0.0.1:28007", weight: 2}
      - {address: "127.0.0.1:28008", weight: 2}
      - {address: "127.0.0.1:28009", weight: 2}
      - {address: "127.0.0.1:28010", weight: 2}
      - {address: "127.0.0.1:28011", weight: 2}
      - {address: "127.0.0.1:28012", weight: 2}
      - {address: "127.0.0.1:28013", weight: 2}
      - {address: "127.0.0.1:28014", weight: 2}
      - {address: "127.0.0.1:28015", weight: 2}
      - {address: "127.0.0.1:28016", weight: 2}
      - {address: "127.0.0.1:28017", weight: 2}
      - {address: "127.0.0.1:28018", weight: 2}
      - {address: "127.0.0.1:28019", weight: 2}
      - {address: "127.0.0.1:28020", weight: 2}
      - {address: "127.0.0.1:28021", weight: 2}
      - {address: "127.0.0.1:28022", weight: 2}
      - {address: "127.0.0.1:28023", weight: 2}
      - {address: "127.0.0.1:28024", weight: 2}
      - {address: "127.0.0.1:28025", weight: 2}
