{{/*
The name of chashd's objects. A Service's name starts with a letter and has no dot. A StatefulSet's has at most
52 characters, or its pods get a label that is too long; that leaves 42 before "-memcached".
*/}}
{{- define "chashd.name" -}}
{{- $name := .Values.fullnameOverride -}}
{{- if not $name -}}
  {{- $name = .Release.Name | replace "." "-" -}}
  {{- if regexMatch "^[0-9]" $name -}}
    {{- $name = print "chashd-" $name -}}
  {{- else if not (contains "chashd" $name) -}}
    {{- $name = print $name "-chashd" -}}
  {{- end -}}
  {{- if gt (len $name) 42 -}}
    {{- $name = print (trunc 33 $name) "-" (sha256sum .Release.Name | trunc 8) -}}
  {{- end -}}
{{- end -}}
{{- $name -}}
{{- end }}

{{- define "chashd.memcachedName" -}}
{{ include "chashd.name" . }}-memcached
{{- end }}

{{/* These two take the root and a component: proxy or memcached. */}}
{{- define "chashd.selector" -}}
app.kubernetes.io/name: chashd
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* Not for pods: a new version of the chart must not restart memcached. */}}
{{- define "chashd.labels" -}}
{{ include "chashd.selector" . }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
helm.sh/chart: chashd-{{ (first .).Chart.Version | replace "+" "_" }}
{{- end }}
