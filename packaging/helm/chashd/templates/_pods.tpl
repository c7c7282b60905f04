{{/* Takes the root, a kind, a name, the number in the values, and the number for a first install. */}}
{{- define "chashd.replicas" -}}
{{- if kindIs "invalid" .given -}}
  {{- lookup "apps/v1" .kind .root.Release.Namespace .name | dig "spec" "replicas" .initial | int -}}
{{- else -}}
  {{- int .given -}}
{{- end -}}
{{- end }}

{{/* Takes the root, a component and its values. A pod's own labels cannot replace those that select it. */}}
{{- define "chashd.podLabels" -}}
{{- $selector := include "chashd.selector" (list .root .component) | fromYaml -}}
{{- merge $selector (.values.podLabels | default dict) | toYaml -}}
{{- end }}

{{/* What the two kinds of pod share. Takes the root, a component and its values. */}}
{{- define "chashd.podSpec" -}}
automountServiceAccountToken: false
enableServiceLinks: false
terminationGracePeriodSeconds: {{ add .values.stopDelaySeconds 30 }}
securityContext: {{- toYaml .values.podSecurityContext | nindent 2 }}
{{- with .root.Values.imagePullSecrets }}
imagePullSecrets: {{- toYaml . | nindent 2 }}
{{- end }}
{{- range $key := list "nodeSelector" "tolerations" "affinity" "priorityClassName" "topologySpreadConstraints" }}
{{- with get $.values $key }}
{{ dict $key . | toYaml }}
{{- end }}
{{- end }}
{{- if not (or .values.topologySpreadConstraints (eq (toString .values.kind) "DaemonSet")) }}
topologySpreadConstraints:
  {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
  - topologyKey: {{ . }}
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: {{- include "chashd.selector" (list $.root $.component) | nindent 8 }}
  {{- end }}
{{- end }}
{{- end }}

{{/* What the two containers share. Takes a component's values. */}}
{{- define "chashd.container" -}}
imagePullPolicy: {{ .image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- with int .stopDelaySeconds }}
lifecycle:
  preStop:
    sleep: {seconds: {{ . }}}
{{- end }}
{{- end }}
