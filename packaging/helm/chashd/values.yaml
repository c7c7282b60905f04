# docs/kubernetes.md explains these values, and docs/configuration.md the keys of `settings` and `pool`.

clusterDomain: cluster.local
# IPv4 or IPv6: that of the Services, and of chashd's listeners.
ipFamily: IPv4
fullnameOverride: ""
imagePullSecrets: []

chashd:
  # No image is published. Build packaging/Dockerfile, and push it where your nodes can pull it.
  image:
    repository: chashd
    tag: ""                     # by default, the chart's appVersion
    pullPolicy: IfNotPresent
  # Deployment, or DaemonSet: a proxy on each node, which serves that node's clients alone.
  kind: Deployment
  # For a Deployment. null keeps the number that it has now, and is 2 at first.
  replicas: null
  # The Service's port.
  port: 11211

  # Top-level keys of chashd's file. A change of `workers` replaces the pods; the rest applies in place.
  settings:
    workers: 2
    max_memory: 256MB           # keep this to half of the memory limit
  # Proxies that share the same servers need the same name.
  poolName: main
  # The pool's keys. The chart adds `listen`, and unless you give them: `discover.srv`, `sweep: true` and
  # `journal_overflow: flush` for its own memcached, and `failover: next` with one copy.
  pool:
    coordinate: true
    warmup: 10m

  tls:
    # A Secret with tls.crt and tls.key. Clients must then use TLS.
    secretName: ""
    # Lets in only clients with a certificate that the Secret's ca.crt signed.
    verifyClients: false

  auth:
    # A Secret with lines of user:password. Clients must then log in.
    secretName: ""
    key: users

  # How long a pod that is deleted goes on serving, while the nodes take it out of the Service.
  stopDelaySeconds: 10
  # For the disruption budget of a Deployment. null makes no budget.
  maxUnavailable: 1
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 512Mi}
  # null for runAsUser and runAsGroup lets the cluster choose them.
  podSecurityContext:
    runAsNonRoot: true
    runAsUser: 65532
    runAsGroup: 65532
    seccompProfile: {type: RuntimeDefault}
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  # By default, pods are spread over nodes and zones where that is possible.
  topologySpreadConstraints: []
  priorityClassName: ""
  # For other files that `pool` names. Mount folders: Kubernetes never updates a subPath.
  extraVolumes: []
  extraVolumeMounts: []

memcached:
  # With false, give chashd.pool a `discover` or `backends` for servers that you already have.
  enabled: true
  # 1.6.13 or later.
  image:
    repository: memcached
    tag: 1.6.38-alpine
    pullPolicy: IfNotPresent
  # null keeps the number that it has now, so that an upgrade does not undo kubectl scale. It is 3 at first.
  replicas: null
  # memcached's -m, -c and -t. A change to any of them restarts each pod, which loses its keys.
  memoryMB: 1024
  maxConnections: 4096
  threads: 4
  extraArgs: []

  tls:
    # A Secret with tls.crt, tls.key and ca.crt, for the name *.SERVICE.NAMESPACE.svc.CLUSTER-DOMAIN.
    # With enabled: false, only ca.crt is needed.
    secretName: ""

  auth:
    # A Secret with one line of user:password, with which chashd logs in to the servers.
    secretName: ""
    key: login
    # The lines that the chart's own memcached accepts, if they are under another key. A rotation needs
    # that, and a change here restarts the servers, so set it from the start.
    serverKey: ""

  # How long a pod that is deleted goes on serving, until DNS no longer lists it: the 30 s for which
  # CoreDNS usually caches an answer, and two of chashd's lookups.
  stopDelaySeconds: 40
  # The pause between two pods in a rolling update, in which the new one is found and filled.
  minReadySeconds: 60
  # For the disruption budget. null makes no budget.
  maxUnavailable: 1
  # Unless given here, the request and the limit of memory are 1.25 times memoryMB, plus 64Mi.
  resources:
    requests: {cpu: 100m}
  podSecurityContext:
    runAsNonRoot: true
    runAsUser: 11211
    runAsGroup: 11211
    seccompProfile: {type: RuntimeDefault}
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  topologySpreadConstraints: []
  priorityClassName: ""
  # Such as an exporter. A port named `metrics` is open to networkPolicy.scrapers, and the PodMonitor reads it.
  extraContainers: []

metrics:
  # Puts prometheus.io/scrape and prometheus.io/port on chashd's pods.
  annotations: true
  # Needs the Prometheus Operator.
  podMonitor:
    enabled: false
    labels: {}

# Each list holds a NetworkPolicy's peers. An empty list lets nobody in.
networkPolicy:
  enabled: true
  # Who may use chashd: by default, the pods of this namespace.
  clients:
    - podSelector: {}
  # Who may read the metrics: by default, the pods of every namespace.
  scrapers:
    - namespaceSelector: {}
  # Who may reach memcached, besides this release's chashd.
  memcachedClients: []
