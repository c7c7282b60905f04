pools:
  main: &main
    listen: 127.0.0.1:22122
    coordinate: true
    sweep: true
    copies: 2
    backends: [{address: 127.0.0.1, name: a, weight: 2}, 127.0.0.2, 127.0.0.3]
    resize:
      at: 2026-03-01 12:00:00.5 +02:00
      from:
        backends: [{address: 127.0.0.1, name: a}, 127.0.0.2]
        placement: groupcache
        hash: md5
        hash_tag: "{}"
        points: 10
        point_name: "{name}-{i}"
        copies: 1
  second: {<<: *main, listen: 127.0.0.1:22123, sweep: no, backends: [127.0.0.4, 127.0.0.5], resize: off}
  third: {listen: 127.0.0.1:22124, backends: [127.0.0.6], resize: {at: 2026-03-01T10:00Z, from: {points: 1}}}
