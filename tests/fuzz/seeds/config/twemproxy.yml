alpha: &alpha
  listen: 127.0.0.1:22121
  hash: crc32a
  hash_tag: "$$"
  distribution: modula
  timeout: 400
  backlog: 64
  client_connections: 100
  auto_eject_hosts: true
  server_retry_timeout: 200
  server_failure_limit: 1
  server_connections: 2
  redis: false
  servers:
   - 127.0.0.1:11211:1
   - ::1:11212:2
   - /run/a.sock:3 third
beta:
  <<: *alpha
  listen: /run/beta.sock 0660
  distribution: ketama
