{{- /* Takes a port's name and its peers. A rule with no peer would let everybody in, so it is left out. */}}
{{- define "chashd.ingressRule" }}
{{- if last . }}
- ports: [{port: {{ first . }}}]
  from: {{- toYaml (last .) | nindent 4 }}
{{- end }}
{{- end }}

{{- $policy := .Values.networkPolicy }}
{{- if $policy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "chashd.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "chashd.labels" (list . "proxy") | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "chashd.selector" (list . "proxy") | nindent 6 }}
  policyTypes: [Ingress]
  {{- if or $policy.clients $policy.scrapers }}
  ingress:
    {{- include "chashd.ingressRule" (list "memcache" $policy.clients) | indent 4 }}
    {{- include "chashd.ingressRule" (list "metrics" $policy.scrapers) | indent 4 }}
  {{- end }}
{{- if .Values.memcached.enabled }}
{{- $proxies := dict "podSelector" (dict "matchLabels" (include "chashd.selector" (list . "proxy") | fromYaml)) }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "chashd.memcachedName" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "chashd.labels" (list . "memcached") | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "chashd.selector" (list . "memcached") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- include "chashd.ingressRule" (list "memcache" (prepend ($policy.memcachedClients | default list) $proxies)) | indent 4 }}
    {{- if .Values.memcached.extraContainers }}
    {{- include "chashd.ingressRule" (list "metrics" $policy.scrapers) | indent 4 }}
    {{- end }}
{{- end }}
{{- end }}
