# Prometheus alerting rules for chashd. List this file under rule_files; docs/monitoring.md explains the metrics.
groups:
  - name: chashd
    rules:
      - alert: ChashdUnreachable
        expr: up{job="chashd"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "chashd on {{ $labels.instance }} does not answer scrapes"

      - alert: ChashdPoolDown
        expr: chashd_pool_backends_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no backend up in pool {{ $labels.pool }}"

      - alert: ChashdDiscoveryFailing
        expr: avg_over_time(chashd_discovery_failing[5m]) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets no usable answer from DNS for pool {{ $labels.pool }}"
          description: "The pool follows no change, and a restart would leave it empty. chashd status shows why."

      # A scale-down takes a backend out of DNS, so one that is absent has the next rule in place of this.
      - alert: ChashdBackendDown
        expr: chashd_backend_up == 0 and chashd_backend_leaving == 0 unless chashd_backend_absent == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has backend {{ $labels.backend }} of pool {{ $labels.pool }} down"

      # Keep `for` above forget_after plus warmup, since a resize that is under way delays the next.
      - alert: ChashdBackendAbsent
        expr: chashd_backend_absent == 1 and chashd_backend_leaving == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps keys for {{ $labels.backend }}, which DNS does not list"
          description: "No resize has removed it from pool {{ $labels.pool }}. Check the lookups and forget_after."

      - alert: ChashdBackendFlapping
        expr: increase(chashd_backend_outages_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing backend {{ $labels.backend }} of pool {{ $labels.pool }}"

      - alert: ChashdBackendSlow
        expr: histogram_quantile(0.99, rate(chashd_backend_latency_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The p99 from {{ $labels.instance }} to {{ $labels.backend }} is {{ $value | humanizeDuration }}"

      - alert: ChashdErrors
        expr: >
          sum without (cause) (rate(chashd_errors_total[5m]))
          / sum without (command) (rate(chashd_hits_total[5m]) + rate(chashd_misses_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of pool {{ $labels.pool }}'s keys fail on {{ $labels.instance }}"

      # An absent backend's journal matters only if it returns.
      - alert: ChashdJournalOverflowed
        expr: >
          increase(chashd_backend_journal_overflows_total[1h]) > 0
          unless last_over_time(chashd_backend_absent[1h]) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} lost track of writes that {{ $labels.backend }} missed"
          description: "Unless journal_overflow is flush, the backend may serve old values until they expire."

      - alert: ChashdHintsLost
        expr: increase(chashd_hints_lost_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} lost hints of pool {{ $labels.pool }}"
          description: "Unless another witness had them, old values of those keys may be served until they expire."

      # In a scale-down, hints and the sweep wait for the absent backend until its resize is over.
      - alert: ChashdHintsWaiting
        expr: chashd_hints_waiting > 0 unless ignoring (backend) chashd_backend_absent == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} undelivered hints in pool {{ $labels.pool }}"
          description: "A backend keeps missing writes. Hints that no proxy can deliver count towards journal_limit."

      - alert: ChashdHintsUnstored
        expr: chashd_hints_unstored > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "No witness has {{ $value }} hints of pool {{ $labels.pool }} on {{ $labels.instance }}"
          description: "Other proxies cannot learn of those writes, and a restart of this one would lose them."

      # Files differ in every roll-out, so this is quiet while the resize is more than five minutes away.
      - alert: ChashdConfigOutOfDate
        expr: >
          chashd_config_out_of_date == 1
          unless on (job, pool) (chashd_resize_phase == 1 and chashd_resize_phase_remaining_seconds > 300)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The file of {{ $labels.instance }} lacks a resize of pool {{ $labels.pool }}"
          description: "Once the resize has begun, the keys that move miss there, and their writes fail."

      # None, waiting and done meet in every roll-out, so some proxy must be moving (2) or closing (3).
      # Proxies are scraped at different moments, so a sample whose phase has since run out is left out.
      - alert: ChashdResizePhasesDiffer
        expr: >
          stddev by (job, pool) (
            chashd_resize_phase unless
            (chashd_resize_phase_remaining_seconds > 0) < time() - timestamp(chashd_resize_phase)
          ) > 0
          and on (job, pool) (chashd_resize_phase == 2 or chashd_resize_phase == 3)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The proxies of pool {{ $labels.pool }} are in different phases of a resize"
          description: "One has another file or a wrong clock, so old values may be served."

      # A sweep that keeps failing does not wait during its tries, so this takes the share of the time.
      - alert: ChashdSweepWaiting
        expr: >
          avg_over_time((chashd_sweep_backends_waiting > bool 0)[5m:15s]) > 0.5 and chashd_sweep_running == 1
          unless ignoring (backend) chashd_backend_absent == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The sweep of pool {{ $labels.pool }} on {{ $labels.instance }} keeps waiting for backends"
          description: "A backend is down or has no room, or another proxy is sweeping it."

      - alert: ChashdReloadRefused
        expr: chashd_config_last_reload_successful == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a configuration, and kept the one before"
          description: "Its log names the line. A restart with that file may fail."

      - alert: ChashdDroppingLogLines
        expr: increase(chashd_log_lines_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops log lines"
          description: "Whatever reads its log has stalled or gone, or the disk is full."

      - alert: ChashdNearMaxConnections
        expr: sum without (pool) (chashd_connections) / chashd_max_connections > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at {{ $value | humanizePercentage }} of max_connections"

      - alert: ChashdRejectingClients
        expr: increase(chashd_connections_rejected_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} turns clients of pool {{ $labels.pool }} away"

      - alert: ChashdSheddingClients
        expr: increase(chashd_connections_shed_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} closes clients of pool {{ $labels.pool }} to stay within max_memory"
