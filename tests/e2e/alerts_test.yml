# For `promtool test rules`: every alert fires on a sick instance, and none on a healthy one.
rule_files: [../../conf/monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{instance="sick",job="chashd"}', values: 0x30}
      - {series: 'up{instance="well",job="chashd"}', values: 1x30}
      - {series: 'chashd_pool_backends_up{instance="sick",pool="p"}', values: 0x30}
      - {series: 'chashd_pool_backends_up{instance="well",pool="p"}', values: 2x30}
      - {series: 'chashd_backend_up{instance="sick",pool="p",backend="b"}', values: 0x30}
      - {series: 'chashd_backend_up{instance="well",pool="p",backend="removed"}', values: 0x30}
      - {series: 'chashd_backend_leaving{instance="sick",pool="p",backend="b"}', values: 0x30}
      - {series: 'chashd_backend_leaving{instance="well",pool="p",backend="removed"}', values: 1x30}
      - {series: 'chashd_backend_outages_total{instance="sick",pool="p",backend="b"}', values: 0+1x30}
      - {series: 'chashd_backend_outages_total{instance="well",pool="p",backend="b"}', values: 9x30}
      - {series: 'chashd_backend_latency_seconds_bucket{instance="sick",le="0.032768"}', values: 0+50x30}
      - {series: 'chashd_backend_latency_seconds_bucket{instance="sick",le="0.131072"}', values: 0+99x30}
      - {series: 'chashd_backend_latency_seconds_bucket{instance="sick",le="+Inf"}', values: 0+99x30}
      - {series: 'chashd_backend_latency_seconds_bucket{instance="well",le="0.032768"}', values: 0+99x30}
      - {series: 'chashd_backend_latency_seconds_bucket{instance="well",le="+Inf"}', values: 0+99x30}
      - {series: 'chashd_errors_total{instance="sick",pool="p",cause="down"}', values: 0+50x30}
      - {series: 'chashd_errors_total{instance="well",pool="p",cause="down"}', values: 0+1x30}
      - {series: 'chashd_hits_total{instance="sick",pool="p",command="get"}', values: 0+900x30}
      - {series: 'chashd_hits_total{instance="well",pool="p",command="get"}', values: 0+900x30}
      - {series: 'chashd_misses_total{instance="sick",pool="p",command="get"}', values: 0+100x30}
      - {series: 'chashd_misses_total{instance="well",pool="p",command="get"}', values: 0+100x30}
      - {series: 'chashd_backend_journal_overflows_total{instance="sick"}', values: 0x20 1x10}
      - {series: 'chashd_backend_journal_overflows_total{instance="well"}', values: 1x30}
      - {series: 'chashd_sweep_backends_waiting{instance="sick",pool="p"}', values: 2x20 0 1x8}
      - {series: 'chashd_sweep_backends_waiting{instance="well",pool="p"}', values: 0x20 9x9}
      - {series: 'chashd_sweep_backends_waiting{instance="well",pool="done"}', values: 1x29 0}
      - {series: 'chashd_sweep_running{instance="sick",pool="p"}', values: 1x30}
      - {series: 'chashd_sweep_running{instance="well",pool="p"}', values: 1x30}
      - {series: 'chashd_sweep_running{instance="well",pool="done"}', values: 1x29 0}
      - {series: 'chashd_config_last_reload_successful{instance="sick"}', values: 1 0x29}
      - {series: 'chashd_config_last_reload_successful{instance="well"}', values: 0x27 1x2}
      - {series: 'chashd_log_lines_dropped_total{instance="sick"}', values: 0x20 1x10}
      - {series: 'chashd_log_lines_dropped_total{instance="well"}', values: 1x30}
      - {series: 'chashd_connections{instance="sick",pool="p"}', values: 50x30}
      - {series: 'chashd_connections{instance="sick",pool="q"}', values: 45x30}
      - {series: 'chashd_connections{instance="well",pool="p"}', values: 50x30}
      - {series: 'chashd_max_connections{instance="sick"}', values: 100x30}
      - {series: 'chashd_max_connections{instance="well"}', values: 100x30}
      - {series: 'chashd_connections_rejected_total{instance="sick"}', values: 0+1x30}
      - {series: 'chashd_connections_rejected_total{instance="well"}', values: 5x30}
      - {series: 'chashd_connections_shed_total{instance="sick"}', values: 0+1x30}
      - {series: 'chashd_connections_shed_total{instance="well"}', values: 5x30}
    promql_expr_test:
      - expr: count by (instance) (count by (instance, alertname) (ALERTS{alertstate="firing"}))
        eval_time: 30m
        exp_samples: [{labels: '{instance="sick"}', value: 13}]
