# Expected owners come from npm's memcached 2.2.2 (hashring 3.2.0), unconnected. Every key lands on a shared point.
pools:
  main:
    listen: 127.0.0.1:28999
    placement: ketama
    ketama_variant: npm
    backends:
      - {address: "127.0.0.1:28194"}
      - {address: "127.0.0.1:28138"}
