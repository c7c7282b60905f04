# Expected owners come from findServer in PHP 8.2's memcache extension 4.0.5.2, unconnected. It has the default port, a socket and IPv6.
pools:
  main:
    listen: 127.0.0.1:28999
    placement: php-memcache
    backends:
      - {address: "127.0.0.2:11211"}
      - {address: "/tmp/chashd-a.sock", name: "unix:///tmp/chashd-a.sock:0"}
      - {address: "[::1]:28003"}
