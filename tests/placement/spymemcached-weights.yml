# Expected owners come from spymemcached 2.12.3's KetamaNodeLocator, unconnected. The default port is hashed.
pools:
  main:
    listen: 127.0.0.1:28999
    placement: ketama
    ketama_variant: spymemcached
    backends:
      - {address: "127.0.0.2:11211", weight: 1}
      - {address: "localhost:28002", name: "localhost/127.0.0.1:28002", weight: 3}
      - {address: "127.0.0.1:28003", weight: 7}
