{{- $name := include "chashd.name" . }}
{{- $values := .Values.chashd }}
{{- $pod := dict "root" . "component" "proxy" "values" $values }}
{{- /* A running chashd cannot change its workers or its address family, so these two replace the pods. */}}
{{- $workers := $values.settings | default dict | dig "workers" "auto" }}
{{- $annotations := dict "chashd/started-with" (printf "workers %v, %s" $workers .Values.ipFamily) }}
{{- if .Values.metrics.annotations }}
  {{- $annotations = merge $annotations (dict "prometheus.io/scrape" "true" "prometheus.io/port" "9150") }}
{{- end -}}
apiVersion: apps/v1
kind: {{ $values.kind }}
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "chashd.labels" (list . "proxy") | nindent 4 }}
spec:
  {{- if eq $values.kind "Deployment" }}
  replicas: {{ include "chashd.replicas" (dict "root" . "kind" "Deployment" "name" $name "given" $values.replicas "initial" 2) }}
  strategy:
  {{- else }}
  updateStrategy:
  {{- end }}
    type: RollingUpdate
    # A pod stops only once its successor is ready.
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels: {{- include "chashd.selector" (list . "proxy") | nindent 6 }}
  template:
    metadata:
      labels: {{- include "chashd.podLabels" $pod | nindent 8 }}
      annotations: {{- merge $annotations ($values.podAnnotations | default dict) | toYaml | nindent 8 }}
    spec:
      {{- include "chashd.podSpec" $pod | nindent 6 }}
      containers:
        - name: chashd
          image: {{ printf "%s:%v" $values.image.repository ($values.image.tag | default .Chart.AppVersion) | quote }}
          {{- include "chashd.container" $values | nindent 10 }}
          args: [-c, /etc/chashd/chashd.yml]
          {{- if ($values.auth).secretName }}
          env:
            # For `kubectl exec ... chashd status`.
            - {name: CHASHD_AUTH_FILE, value: /etc/auth/clients/users}
          {{- end }}
          ports:
            - {name: memcache, containerPort: 22122}
            - {name: metrics, containerPort: 9150}
          # A new pod takes no client until it has a backend. It never fails often enough to be restarted.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 2147483647
          # From then on it stays in the Service, and answers misses if every backend is down.
          readinessProbe:
            httpGet: {path: /livez, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /livez, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{- toYaml $values.resources | nindent 12 }}
          volumeMounts:
            - {name: config, mountPath: /etc/chashd, readOnly: true}
            {{- if $values.tls.secretName }}
            - {name: clients-tls, mountPath: /etc/tls/clients, readOnly: true}
            {{- end }}
            {{- if .Values.memcached.tls.secretName }}
            - {name: memcached-ca, mountPath: /etc/tls/memcached, readOnly: true}
            {{- end }}
            {{- if ($values.auth).secretName }}
            - {name: clients-auth, mountPath: /etc/auth/clients, readOnly: true}
            {{- end }}
            {{- if (.Values.memcached.auth).secretName }}
            - {name: memcached-auth, mountPath: /etc/auth/memcached, readOnly: true}
            {{- end }}
            {{- with $values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - name: config
          configMap: {name: {{ $name }}}
        {{- with $values.tls.secretName }}
        - name: clients-tls
          secret: {secretName: {{ quote . }}}
        {{- end }}
        {{- with .Values.memcached.tls.secretName }}
        - name: memcached-ca
          secret:
            secretName: {{ quote . }}
            items: [{key: ca.crt, path: ca.crt}]
        {{- end }}
        {{- with ($values.auth).secretName }}
        - name: clients-auth
          secret:
            secretName: {{ quote . }}
            items: [{key: {{ $values.auth.key | default "users" | quote }}, path: users}]
        {{- end }}
        {{- with (.Values.memcached.auth).secretName }}
        - name: memcached-auth
          secret:
            secretName: {{ quote . }}
            items: [{key: {{ $.Values.memcached.auth.key | default "login" | quote }}, path: login}]
        {{- end }}
        {{- with $values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "chashd.labels" (list . "proxy") | nindent 4 }}
spec:
  ipFamilies: [{{ .Values.ipFamily }}]
  internalTrafficPolicy: {{ eq $values.kind "DaemonSet" | ternary "Local" "Cluster" }}
  selector: {{- include "chashd.selector" (list . "proxy") | nindent 4 }}
  ports:
    - {name: memcache, port: {{ $values.port }}, targetPort: memcache}
