{{- define "chashd.anyAddress" -}}
{{ eq .Values.ipFamily "IPv6" | ternary "[::]" "0.0.0.0" }}
{{- end }}

{{/* Nothing here depends on the number of replicas, so a resize changes no file. */}}
{{- define "chashd.pool" -}}
{{- $pool := .Values.chashd.pool | default dict | deepCopy -}}
{{- $_ := set $pool "listen" (print (include "chashd.anyAddress" .) ":22122") -}}

{{- $discover := $pool.discover | default dict -}}
{{- $hasServers := or $pool.backends $discover.srv $discover.dns -}}
{{- if and .Values.memcached.enabled $hasServers -}}
  {{- fail "chashd.pool names servers of its own, so set memcached.enabled to false" -}}
{{- else if .Values.memcached.enabled -}}
  {{- $service := include "chashd.memcachedName" . -}}
  {{- $domain := trimSuffix "." .Values.clusterDomain -}}
  {{- $_ := set $discover "srv" (printf "_memcache._tcp.%s.%s.svc.%s." $service .Release.Namespace $domain) -}}
  {{- $_ := set $pool "discover" $discover -}}
  {{- /* These delete keys that are not the pool's, so they are defaults only for the chart's own servers. */ -}}
  {{- if not (hasKey $pool "sweep") }}{{ $_ := set $pool "sweep" true }}{{ end -}}
  {{- if not (hasKey $pool "journal_overflow") }}{{ $_ := set $pool "journal_overflow" "flush" }}{{ end -}}
{{- else if not $hasServers -}}
  {{- fail "memcached.enabled is false, so give chashd.pool a discover.srv, a discover.dns or backends" -}}
{{- end -}}

{{- if eq (toString ($pool.copies | default 1)) "1" -}}
  {{- if not (hasKey $pool "failover") }}{{ $_ := set $pool "failover" "next" }}{{ end -}}
{{- else if ne ($pool.failover | default "none" | toString | lower) "none" -}}
  {{- fail "chashd.pool cannot have both copies and failover: the other copies are the failover" -}}
{{- end -}}

{{- if .Values.chashd.tls.secretName -}}
  {{- $tls := dict "cert" "/etc/tls/clients/tls.crt" "key" "/etc/tls/clients/tls.key" -}}
  {{- if .Values.chashd.tls.verifyClients }}{{ $_ := set $tls "ca" "/etc/tls/clients/ca.crt" }}{{ end -}}
  {{- $_ := set $pool "tls" $tls -}}
{{- else if .Values.chashd.tls.verifyClients -}}
  {{- fail "chashd.tls.verifyClients needs chashd.tls.secretName" -}}
{{- end -}}
{{- if .Values.memcached.tls.secretName -}}
  {{- $tls := kindIs "map" $pool.backend_tls | ternary $pool.backend_tls dict -}}
  {{- $_ := set $pool "backend_tls" (set $tls "ca" "/etc/tls/memcached/ca.crt") -}}
{{- end -}}
{{- /* An upgrade with --reuse-values can lack `auth`, hence the parentheses. */ -}}
{{- if (.Values.chashd.auth).secretName }}{{ $_ := set $pool "auth_file" "/etc/auth/clients/users" }}{{ end -}}
{{- if (.Values.memcached.auth).secretName -}}
  {{- $_ := set $pool "backend_auth_file" "/etc/auth/memcached/login" -}}
{{- end -}}
{{- toYaml $pool -}}
{{- end }}

{{- define "chashd.config" -}}
{{- $config := .Values.chashd.settings | default dict | deepCopy -}}
{{- $pools := $config.pools | default dict -}}
{{- if hasKey $pools .Values.chashd.poolName -}}
  {{- fail (printf "the keys of the pool %s belong in chashd.pool" .Values.chashd.poolName) -}}
{{- end -}}
{{- $_ := set $config "pools" (set $pools .Values.chashd.poolName (include "chashd.pool" . | fromYaml)) -}}
{{- $_ := set $config "metrics" (print (include "chashd.anyAddress" .) ":9150") -}}
{{- $_ := set $config "watch" true -}}
{{- toYaml $config -}}
{{- end }}
