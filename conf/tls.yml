# TLS on both sides. Paths start from this file's folder. The backends run `memcached -Z`.
pools:
  main:
    listen: 127.0.0.1:22122
    tls: {cert: chashd.pem, key: chashd.key, ca: ca.pem}   # with ca, clients must show a certificate
    backend_tls: {ca: ca.pem, server_name: localhost}
    backends: [127.0.0.1:11211, 127.0.0.1:11212, 127.0.0.1:11213]
