# Expected owners come from pymemcache 3.5.2's HashClient, unconnected. It has the default port, a socket and IPv6.
pools:
  main:
    listen: 127.0.0.1:28999
    placement: rendezvous
    backends:
      - {address: "127.0.0.2:11211"}
      - {address: "/tmp/chashd-a.sock"}
      - {address: "[::1]:28003", name: "::1:28003"}
