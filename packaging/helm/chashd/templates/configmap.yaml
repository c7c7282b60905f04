apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "chashd.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "chashd.labels" (list . "proxy") | nindent 4 }}
data:
  chashd.yml: |
    {{- include "chashd.config" . | nindent 4 }}
