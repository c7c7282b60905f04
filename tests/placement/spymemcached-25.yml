# Expected owners come from spymemcached 2.12.3's KetamaNodeLocator, unconnected. Half of the keys have another owner in libmemcached.
pools:
  main:
    listen: 127.0.0.1:28999
    placement: ketama
    ketama_variant: spymemcached
    backends:
      - {address: "127.0.0.1:28001"}
      - {address: "127.0.0.1:28002"}
      - {address: "127.0.0.1:28003"}
      - {address: "127.0.0.1:28004"}
      - {address: "127.0.0.1:28005"}
      - {address: "127.0.0.1:28006"}
      - {address: "127.0.0.1:28007"}
      - {address: "127.0.0.1:28008"}
      - {address: "127.0.0.1:28009"}
      - {address: "127.0.0.1:28010"}
      - {address: "127.0.0.1:28011"}
      - {address: "127.0.0.1:28012"}
      - {address: "127.0.0.1:28013"}
      - {address: "127.0.0.1:28014"}
      - {address: "127.0.0.1:28015"}
      - {address: "127.0.0.1:28016"}
      - {address: "127.0.0.1:28017"}
      - {address: "127.0.0.1:28018"}
      - {address: "127.0.0.1:28019"}
      - {address: "127.0.0.1:28020"}
      - {address: "127.0.0.1:28021"}
      - {address: "127.0.0.1:28022"}
      - {address: "127.0.0.1:28023"}
      - {address: "127.0.0.1:28024"}
      - {address: "127.0.0.1:28025"}
