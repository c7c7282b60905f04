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
      - {series: 'chashd_backend_absent{instance="sick",pool="p",backend="b"}', values: 0x30}
      - {series: 'chashd_backend_absent{instance="sick",pool="q",backend="unlisted"}', values: 1x30}
      - {series: 'chashd_backend_leaving{instance="sick",pool="q",backend="unlisted"}', values: 0x30}
      - {series: 'chashd_backend_absent{instance="well",pool="p",backend="removed"}', values: 1x30}
      - {series: 'chashd_discovery_failing{instance="sick",pool="p"}', values: 0x18 1x6 0 1x3}
      - {series: 'chashd_discovery_failing{instance="well",pool="p"}', values: 1x10 0x14 1x4}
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
      - {series: 'chashd_hints_lost_total{instance="sick"}', values: 0x20 1x10}
      - {series: 'chashd_hints_lost_total{instance="well"}', values: 1x30}
      - {series: 'chashd_hints_waiting{instance="sick"}', values: 0x15 7x15}
      - {series: 'chashd_hints_waiting{instance="well"}', values: 7x22 0 7x7}
      - {series: 'chashd_hints_unstored{instance="sick"}', values: 0x25 7x5}
      - {series: 'chashd_hints_unstored{instance="well"}', values: 0x28 7x1}
      - {series: 'chashd_config_out_of_date{instance="sick",pool="p"}', values: 0x25 1x5}
      - {series: 'chashd_config_out_of_date{instance="well",pool="p"}', values: 1x25 0x5}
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
        exp_samples: [{labels: '{instance="sick"}', value: 19}]

  # A scale-down: the backend leaves DNS at once, loses its keys at 6m, and is let go at 38m.
  - interval: 1m
    input_series:
      - {series: 'chashd_backend_up{pool="p",backend="b"}', values: 0x37 stale}
      - {series: 'chashd_backend_absent{pool="p",backend="b"}', values: 1x37 stale}
      - {series: 'chashd_backend_leaving{pool="p",backend="b"}', values: 0x5 1x31 stale}
      - {series: 'chashd_backend_journal_overflows_total{pool="p",backend="b"}', values: 0x2 1x34 stale}
      - {series: 'chashd_hints_waiting{pool="p"}', values: 9x37 0x10}
      - {series: 'chashd_sweep_running{pool="p"}', values: 0x5 1x31 0x10}
      - {series: 'chashd_sweep_backends_waiting{pool="p"}', values: 0x5 1x31 0x10}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[2h])', eval_time: 110m, exp_samples: []}

  # The same backend is listed again at 5m, and stays down.
  - interval: 1m
    input_series:
      - {series: 'chashd_backend_up{pool="p",backend="b"}', values: 0x10}
      - {series: 'chashd_backend_absent{pool="p",backend="b"}', values: 1x4 0x5}
      - {series: 'chashd_backend_leaving{pool="p",backend="b"}', values: 0x10}
      - {series: 'chashd_backend_journal_overflows_total{pool="p",backend="b"}', values: 0x2 1x7}
    promql_expr_test:
      - expr: &names 'count by (alertname) (ALERTS{alertstate="firing"})'
        eval_time: 8m
        exp_samples:
          - {labels: '{alertname="ChashdBackendDown"}', value: 1}
          - {labels: '{alertname="ChashdJournalOverflowed"}', value: 1}

  # A pool that DNS has never answered has no series for backends.
  - interval: 1m
    input_series:
      - {series: 'chashd_pool_backends_up{pool="p"}', values: 0x10}
      - {series: 'chashd_discovery_failing{pool="p"}', values: 1x10}
    promql_expr_test:
      - {expr: *names, eval_time: 1m, exp_samples: [{labels: '{alertname="ChashdPoolDown"}', value: 1}]}
      - expr: *names
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="ChashdPoolDown"}', value: 1}
          - {labels: '{alertname="ChashdDiscoveryFailing"}', value: 1}

  # In a roll-out, a file is out of date only when the resize is near. This one begins at 20m.
  - interval: 1m
    input_series:
      - {series: 'chashd_config_out_of_date{instance="old",pool="p"}', values: 1x30}
      - {series: 'chashd_resize_phase{instance="new",pool="p"}', values: 1x19 2x10}
      - {series: 'chashd_resize_phase_remaining_seconds{instance="new",pool="p"}', values: 1200-60x19 3600-60x10}
    promql_expr_test:
      - {expr: &firing 'count by (pool) (ALERTS{alertstate="firing"})', eval_time: 14m, exp_samples: []}
      - {expr: *firing, eval_time: 17m, exp_samples: [{labels: '{pool="p"}', value: 1}]}
      - {expr: *firing, eval_time: 30m, exp_samples: [{labels: '{pool="p"}', value: 1}]}

  # Each pool is one way in which two proxies' phases can differ.
  - interval: 1m
    input_series:
      - {series: 'chashd_resize_phase{instance="a",pool="old-file"}', values: 0x10}
      - {series: 'chashd_resize_phase{instance="b",pool="old-file"}', values: 2x10}
      - {series: 'chashd_resize_phase{instance="a",pool="slow-clock"}', values: 2x10}
      - {series: 'chashd_resize_phase{instance="b",pool="slow-clock"}', values: 2x8 3 4}
      - {series: 'chashd_resize_phase_remaining_seconds{instance="a",pool="slow-clock"}', values: 630-60x10}
      - {series: 'chashd_resize_phase{instance="a",pool="briefly"}', values: 1x10}
      - {series: 'chashd_resize_phase{instance="b",pool="briefly"}', values: 1x9 2}
      - {series: 'chashd_resize_phase{instance="a",pool="roll-out"}', values: 0x10}
      - {series: 'chashd_resize_phase{instance="b",pool="roll-out"}', values: 1x10}
      - {series: 'chashd_resize_phase{instance="a",pool="block-removed"}', values: 0x10}
      - {series: 'chashd_resize_phase{instance="b",pool="block-removed"}', values: 4x10}
      - {series: 'chashd_resize_phase{instance="a",pool="two-fleets",job="one"}', values: 0x10}
      - {series: 'chashd_resize_phase{instance="b",pool="two-fleets",job="other"}', values: 2x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: [{labels: '{pool="old-file"}', value: 1}, {labels: '{pool="slow-clock"}', value: 1}]

  # Two proxies change phase together at 45s, 105s and 165s, but are scraped half a minute apart.
  - interval: 30s
    input_series:
      - {series: 'chashd_resize_phase{instance="a",pool="p"}', values: 1 _ 2 _ 3 _ 4}
      - {series: 'chashd_resize_phase{instance="b",pool="p"}', values: _ 1 _ 2 _ 3 _}
      - {series: 'chashd_resize_phase_remaining_seconds{instance="a",pool="p"}', values: 45 _ 45 _ 45 _ 0}
      - {series: 'chashd_resize_phase_remaining_seconds{instance="b",pool="p"}', values: _ 15 _ 15 _ 15 _}
    promql_expr_test:
      - {expr: *firing, eval_time: 2m, exp_samples: []}
