{{- if .Values.memcached.enabled }}
{{- $name := include "chashd.memcachedName" . }}
{{- $values := .Values.memcached }}
{{- $pod := dict "root" . "component" "memcached" "values" $values }}
{{- $auth := $values.auth | default dict }}
{{- /* -m counts only the items. The hash table and the connections come on top. */}}
{{- $memory := dict "memory" (printf "%dMi" (add (div (mul $values.memoryMB 5) 4) 64)) }}
{{- $resources := $values.resources | default dict | deepCopy }}
{{- if not (or (dig "requests" "memory" "" $resources) (dig "limits" "memory" "" $resources)) }}
  {{- $resources = merge $resources (dict "requests" $memory "limits" $memory) }}
{{- end -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "chashd.labels" (list . "memcached") | nindent 4 }}
spec:
  serviceName: {{ $name }}
  replicas: {{ include "chashd.replicas" (dict "root" . "kind" "StatefulSet" "name" $name "given" $values.replicas "initial" 3) }}
  # New pods start together, so they join in one resize, and a pod that is stuck holds up no other.
  podManagementPolicy: Parallel
  minReadySeconds: {{ int $values.minReadySeconds }}
  selector:
    matchLabels: {{- include "chashd.selector" (list . "memcached") | nindent 6 }}
  template:
    metadata:
      labels: {{- include "chashd.podLabels" $pod | nindent 8 }}
      {{- with $values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "chashd.podSpec" $pod | nindent 6 }}
      containers:
        - name: memcached
          image: {{ printf "%s:%v" $values.image.repository $values.image.tag | quote }}
          {{- include "chashd.container" $values | nindent 10 }}
          command: [memcached]
          args:
            - --port=11211
            - --memory-limit={{ int $values.memoryMB }}
            - --conn-limit={{ int $values.maxConnections }}
            - --threads={{ int $values.threads }}
            {{- if $values.tls.secretName }}
            - --enable-ssl
            - --extended=ssl_chain_cert=/etc/tls/tls.crt,ssl_key=/etc/tls/tls.key
            {{- end }}
            {{- if $auth.secretName }}
            - --auth-file=/etc/auth/users
            {{- end }}
            {{- range $values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          ports:
            - {name: memcache, containerPort: 11211}
          # There is no liveness probe: a restart loses every key, and chashd avoids a server that hangs.
          readinessProbe:
            tcpSocket: {port: memcache}
            periodSeconds: 5
            timeoutSeconds: 3
          resources: {{- toYaml $resources | nindent 12 }}
          {{- if or $values.tls.secretName $auth.secretName }}
          volumeMounts:
            {{- if $values.tls.secretName }}
            - {name: tls, mountPath: /etc/tls, readOnly: true}
            {{- end }}
            {{- if $auth.secretName }}
            - {name: auth, mountPath: /etc/auth, readOnly: true}
            {{- end }}
          {{- end }}
        {{- with $values.extraContainers }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- if or $values.tls.secretName $auth.secretName }}
      volumes:
        {{- with $values.tls.secretName }}
        - name: tls
          secret: {secretName: {{ quote . }}}
        {{- end }}
        {{- with $auth.secretName }}
        - name: auth
          secret:
            secretName: {{ quote . }}
            items: [{key: {{ $auth.serverKey | default $auth.key | default "login" | quote }}, path: users}]
        {{- end }}
      {{- end }}
---
# Its SRV records list the pods that are ready. One that is being deleted drops out before it stops.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "chashd.labels" (list . "memcached") | nindent 4 }}
spec:
  clusterIP: None
  ipFamilies: [{{ .Values.ipFamily }}]
  selector: {{- include "chashd.selector" (list . "memcached") | nindent 4 }}
  ports:
    - {name: memcache, port: 11211, targetPort: memcache}
{{- end }}
