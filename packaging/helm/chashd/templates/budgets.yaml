{{- /* A drain leaves the pods of a DaemonSet alone, so they need no budget. */}}
{{- $proxy := dict "component" "proxy" "name" (include "chashd.name" .) "values" .Values.chashd "exists" (eq .Values.chashd.kind "Deployment") }}
{{- $memcached := dict "component" "memcached" "name" (include "chashd.memcachedName" .) "values" .Values.memcached "exists" .Values.memcached.enabled }}
{{- range list $proxy $memcached }}
{{- if and .exists (not (kindIs "invalid" .values.maxUnavailable)) }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ .name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "chashd.labels" (list $ .component) | nindent 4 }}
spec:
  maxUnavailable: {{ .values.maxUnavailable }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "chashd.selector" (list $ .component) | nindent 6 }}
{{- end }}
{{- end }}
