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
      - {address: "127.0.0.1:28026"}
      - {address: "127.0.0.1:28027"}
      - {address: "127.0.0.1:28028"}
      - {address: "127.0.0.1:28029"}
      - {address: "127.0.0.1:28030"}
      - {address: "127.0.0.1:28031"}
      - {address: "127.0.0.1:28032"}
      - {address: "127.0.0.1:28033"}
      - {address: "127.0.0.1:28034"}
      - {address: "127.0.0.1:28035"}
      - {address: "127.0.0.1:28036"}
      - {address: "127.0.0.1:28037"}
      - {address: "127.0.0.1:28038"}
      - {address: "127.0.0.1:28039"}
      - {address: "127.0.0.1:28040"}
      - {address: "127.0.0.1:28041"}
      - {address: "127.0.0.1:28042"}
      - {address: "127.0.0.1:28043"}
      - {address: "127.0.0.1:28044"}
      - {address: "127.0.0.1:28045"}
      - {address: "127.0.0.1:28046"}
      - {address: "127.0.0.1:28047"}
      - {address: "127.0.0.1:28048"}
      - {address: "127.0.0.1:28049"}
