# A small proxy beside one application, on a socket that only its user and group can open.
workers: 1
max_memory: 64MB
metrics: 127.0.0.1:9150
pools:
  main:
    listen: /run/chashd/chashd.sock
    socket_mode: "660"
    allow_flush: false
    timeout: 250ms
    backends: [127.0.0.1:11211, 127.0.0.1:11212, 127.0.0.1:11213]
