# Expected owners come from spymemcached 2.12.3's KetamaNodeLocator, unconnected. Every key lands on a shared point.
pools:
  main:
    listen: 127.0.0.1:28999
    placement: ketama
    ketama_variant: spymemcached
    backends:
      - {address: "127.0.0.1:28194"}
      - {address: "127.0.0.1:28138"}
