# chashd as a sidecar: the application finds the whole fleet at 127.0.0.1:22122. See docs/kubernetes.md.
# It needs Kubernetes 1.29, the image of packaging/Dockerfile, and your application's in place of `app`.
apiVersion: v1
kind: ConfigMap
metadata:
  name: chashd
data:
  chashd.yml: |
    watch: true               # a change to this ConfigMap applies without a restart
    workers: 1
    max_memory: 64MB
    metrics: 0.0.0.0:9150     # the kubelet probes the pod's address, not loopback
    pools:
      main:
        listen: 127.0.0.1:22122
        # The pod's search domains complete the name.
        discover: {srv: _memcache._tcp.memcached}
        coordinate: true
        failover: next
        warmup: 10m
        sweep: true
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  replicas: 2
  selector:
    matchLabels: {app: app}
  template:
    metadata:
      labels: {app: app}
    spec:
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      # An init container that always restarts starts before the application, and stops after it.
      initContainers:
        - name: chashd
          image: chashd:1.0.0
          restartPolicy: Always
          ports:
            - {name: chashd-metrics, containerPort: 9150}
          # Neither probe depends on the backends: a cache that is down must not stop the application.
          startupProbe:
            httpGet: {path: /livez, port: chashd-metrics}
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /livez, port: chashd-metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 100m, memory: 32Mi}
            limits: {memory: 128Mi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          # The whole folder: Kubernetes never updates a subPath.
          volumeMounts:
            - {name: chashd, mountPath: /etc/chashd, readOnly: true}
      containers:
        - name: app
          image: your-application
          env:
            - {name: MEMCACHED_SERVERS, value: "127.0.0.1:22122"}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
      volumes:
        - name: chashd
          configMap: {name: chashd}
---
# The port's name makes the SRV name, _memcache._tcp.memcached.
apiVersion: v1
kind: Service
metadata:
  name: memcached
spec:
  clusterIP: None
  selector: {app: memcached}
  ports:
    - {name: memcache, port: 11211}
---
# To resize the cache: kubectl scale statefulset/memcached --replicas=N
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: memcached
spec:
  serviceName: memcached
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: memcached}
  template:
    metadata:
      labels: {app: memcached}
    spec:
      securityContext:
        runAsNonRoot: true
        runAsUser: 11211
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: memcached
          image: memcached:1.6.38-alpine
          command: [memcached, --memory-limit=256, --conn-limit=4096]
          readinessProbe:
            tcpSocket: {port: 11211}
          resources:
            requests: {cpu: 100m, memory: 384Mi}
            limits: {memory: 384Mi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
---
# memcached has no password, so only the application's pods may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: memcached
spec:
  podSelector:
    matchLabels: {app: memcached}
  ingress:
    - ports: [{port: 11211}]
      from:
        - podSelector:
            matchLabels: {app: app}
