# Expected owners come from npm's memcached 2.2.2 (hashring 3.2.0), unconnected. It has the default port and a socket.
pools:
  main:
    listen: 127.0.0.1:28999
    placement: ketama
    ketama_variant: npm
    backends:
      - {address: "127.0.0.2:11211", weight: 1}
      - {address: "/tmp/chashd-a.sock", weight: 3}
      - {address: "127.0.0.1:28003", weight: 7}
