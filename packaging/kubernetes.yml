# chashd as a sidecar: the application finds the whole fleet at 127.0.0.1:22122.
# Untested: no test applies this to a cluster. It needs Kubernetes 1.29, and the image of packaging/Dockerfile.
apiVersion: v1
kind: ConfigMap
metadata:
  name: chashd
data:
  chashd.yml: |
    workers: 1
    max_memory: 64MB
    pools:
      main:
        listen: 127.0.0.1:22122
        # The pods of a StatefulSet keep their names, and so their keys, when their addresses change.
        backends:
          - memcached-0.memcached:11211
          - memcached-1.memcached:11211
          - memcached-2.memcached:11211
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  selector:
    matchLabels: {app: app}
  template:
    metadata:
      labels: {app: app}
    spec:
      # An init container that always restarts starts before the application, and stops after it.
      initContainers:
        - name: chashd
          image: chashd
          imagePullPolicy: IfNotPresent
          restartPolicy: Always
          # Waits for the listener (127.0.0.1:22122), not for the backends: a cache that is down must not
          # keep the application from starting.
          startupProbe:
            exec: {command: [bash, -c, ": </dev/tcp/127.0.0.1/22122"]}
            periodSeconds: 1
            failureThreshold: 30
          resources:
            requests: {cpu: 100m, memory: 32Mi}
            limits: {memory: 128Mi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: chashd, mountPath: /etc/chashd, readOnly: true}
      containers:
        - name: app
          image: your-application
          env:
            - {name: MEMCACHED_SERVERS, value: "127.0.0.1:22122"}
      volumes:
        - name: chashd
          configMap: {name: chashd}
