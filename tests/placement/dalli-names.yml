# Expected owners come from Dalli 3.0.6's ring, unconnected. It has the default port, a socket and IPv6.
pools:
  main:
    listen: 127.0.0.1:28999
    placement: dalli
    backends:
      - {address: "127.0.0.2:11211"}
      - {address: "/tmp/chashd-a.sock"}
      - {address: "[::1]:28003", name: "::1:28003"}
