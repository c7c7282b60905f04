pools:
  a:
    listen: 127.0.0.1:21000
    placement: jump
    hash: xxh64
    order: natural
    hash_skip_prefix: "p:"
    backends: [{address: 127.0.0.1, name: m10}, {address: 127.0.0.2, name: m02}]
    routes: {b: b, c: c, d: d, e: e, f: f}
  b: {placement: ketama, ketama_variant: npm, backends: [/s, 127.0.0.3]}
  c: {placement: ch3, backends: [127.0.0.4, 127.0.0.5]}
  d: {placement: rendezvous, backends: ["[::1]:1", 127.0.0.6]}
  e: {placement: dalli, backends: [{address: 127.0.0.7, weight: 3}, 127.0.0.8]}
  f: {placement: php-memcache, backends: [/t, 127.0.0.9]}
