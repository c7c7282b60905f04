# Expected owners come from npm's memcached 2.2.2 (hashring 3.2.0), unconnected. Half of the keys have another owner in libmemcached.
pools:
  main:
    listen: 127.0.0.1:28999
    placement: ketama
    ketama_variant: npm
    backends:
      - {address: "127.0.0.1:28001"}
      - {address: "127.0.0.1:28002"}
      - {address: "127.0.0.1:28003"}
      - {address: "127.0.0.1:28004"}
      - {address: "127.0.0.1:28005"}
      - {address: "127.0.0.1:28006"}
      - {address: "127.0.0.1:28007"}
