# Three servers that look like one. With names, a server can change its address and keep its keys.
pools:
  main:
    listen: 127.0.0.1:22122
    backends:
      - {address: "127.0.0.1:11211", name: cache1}
      - {address: "127.0.0.1:11212", name: cache2}
      - {address: "127.0.0.1:11213", name: cache3, weight: 2}
