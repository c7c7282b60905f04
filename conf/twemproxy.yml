# twemproxy's own format. chashd runs it as it is, and `chashd convert` rewrites it.
alpha:
  listen: 127.0.0.1:22122
  hash: fnv1a_64
  distribution: ketama
  timeout: 400
  auto_eject_hosts: true
  servers:
    - 127.0.0.1:11211:1 cache1
    - 127.0.0.1:11212:1 cache2
    - 127.0.0.1:11213:2 cache3
