# For `promtool test rules`. In each test all is well for an hour, and then it is not.
rule_files: [../charts/waypost/files/alerts.yaml]
tests:
  - name: WaypostRequestsFailing
    interval: 1m
    input_series:
      - {series: 'http_server_request_duration_seconds_count{namespace="a", routing_cluster="demo", http_response_status_code="200"}', values: 0+600x181}
      - {series: 'http_server_request_duration_seconds_count{namespace="a", routing_cluster="demo", http_response_status_code="503"}', values: 0x60 0+60x120}
    alert_rule_test: [{alertname: WaypostRequestsFailing, eval_time: 55m, exp_alerts: []}]
    promql_expr_test:
      - expr: count(ALERTS{alertname="WaypostRequestsFailing", alertstate="firing"})
        eval_time: 2h
        exp_samples: [{labels: "{}", value: 1}]
  - name: WaypostLookupsSlow
    interval: 1m
    input_series:
      - {series: 'http_server_request_duration_seconds_bucket{namespace="a", routing_cluster="demo", http_route="/cid/{cid}", le="0.5"}', values: 0+600x60 36600x120}
      - {series: 'http_server_request_duration_seconds_bucket{namespace="a", routing_cluster="demo", http_route="/cid/{cid}", le="1"}', values: 0+600x181}
      - {series: 'http_server_request_duration_seconds_bucket{namespace="a", routing_cluster="demo", http_route="/cid/{cid}", le="+Inf"}', values: 0+600x181}
    alert_rule_test: [{alertname: WaypostLookupsSlow, eval_time: 55m, exp_alerts: []}]
    promql_expr_test:
      - expr: count(ALERTS{alertname="WaypostLookupsSlow", alertstate="firing"})
        eval_time: 2h
        exp_samples: [{labels: "{}", value: 1}]
  - name: WaypostIngestPaused
    interval: 1m
    input_series:
      - {series: 'waypost_ingest_paused{namespace="a", routing_cluster="demo"}', values: 0x60 1x120}
    alert_rule_test: [{alertname: WaypostIngestPaused, eval_time: 55m, exp_alerts: []}]
    promql_expr_test:
      - expr: count(ALERTS{alertname="WaypostIngestPaused", alertstate="firing"})
        eval_time: 2h
        exp_samples: [{labels: "{}", value: 1}]
  - name: WaypostDatabaseNearlyFull
    interval: 1m
    input_series:
      - {series: 'waypost_database_size_bytes{namespace="a", routing_cluster="demo", state="used"}', values: 50x60 90x120}
      - {series: 'waypost_database_limit_bytes{namespace="a", routing_cluster="demo"}', values: 100x181}
    alert_rule_test: [{alertname: WaypostDatabaseNearlyFull, eval_time: 55m, exp_alerts: []}]
    promql_expr_test:
      - expr: count(ALERTS{alertname="WaypostDatabaseNearlyFull", alertstate="firing"})
        eval_time: 2h
        exp_samples: [{labels: "{}", value: 1}]
  - name: WaypostIngestStalled
    interval: 1m
    input_series:
      - {series: 'waypost_ingest_lag{namespace="a", routing_cluster="demo"}', values: 5x181}
      - {series: 'waypost_ingest_advertisements_total{namespace="a", routing_cluster="demo"}', values: 0+10x60 600x120}
    alert_rule_test: [{alertname: WaypostIngestStalled, eval_time: 55m, exp_alerts: []}]
    promql_expr_test:
      - expr: count(ALERTS{alertname="WaypostIngestStalled", alertstate="firing"})
        eval_time: 2h
        exp_samples: [{labels: "{}", value: 1}]
  - name: WaypostPublishersFailing
    interval: 1m
    input_series:
      - {series: 'waypost_ingest_publishers{namespace="a", routing_cluster="demo", state="failing"}', values: 1x60 9x120}
      - {series: 'waypost_ingest_publishers{namespace="a", routing_cluster="demo", state="healthy"}', values: 9x60 1x120}
    alert_rule_test: [{alertname: WaypostPublishersFailing, eval_time: 55m, exp_alerts: []}]
    promql_expr_test:
      - expr: count(ALERTS{alertname="WaypostPublishersFailing", alertstate="firing"})
        eval_time: 2h
        exp_samples: [{labels: "{}", value: 1}]
  - name: WaypostMergingBehind
    interval: 1m
    input_series:
      - {series: 'waypost_index_runs{namespace="a", routing_cluster="demo"}', values: 8x60 24x120}
    alert_rule_test: [{alertname: WaypostMergingBehind, eval_time: 55m, exp_alerts: []}]
    promql_expr_test:
      - expr: count(ALERTS{alertname="WaypostMergingBehind", alertstate="firing"})
        eval_time: 2h
        exp_samples: [{labels: "{}", value: 1}]
  - name: WaypostPolicyInvalid
    interval: 1m
    input_series:
      - {series: 'waypost_policy_errors{namespace="a", routing_cluster="demo"}', values: 0x60 1x120}
    alert_rule_test: [{alertname: WaypostPolicyInvalid, eval_time: 55m, exp_alerts: []}]
    promql_expr_test:
      - expr: count(ALERTS{alertname="WaypostPolicyInvalid", alertstate="firing"})
        eval_time: 2h
        exp_samples: [{labels: "{}", value: 1}]
  - name: WaypostClusterNotReady
    interval: 1m
    input_series:
      - {series: 'waypost_operator_cluster_ready{routing_cluster="a/demo"}', values: 1x60 0x120}
    alert_rule_test: [{alertname: WaypostClusterNotReady, eval_time: 55m, exp_alerts: []}]
    promql_expr_test:
      - expr: count(ALERTS{alertname="WaypostClusterNotReady", alertstate="firing"})
        eval_time: 2h
        exp_samples: [{labels: "{}", value: 1}]
  - name: WaypostOperatorHasNoLeader
    interval: 1m
    input_series:
      - {series: 'waypost_operator_leader', values: 1x60 0x120}
    alert_rule_test: [{alertname: WaypostOperatorHasNoLeader, eval_time: 55m, exp_alerts: []}]
    promql_expr_test:
      - expr: count(ALERTS{alertname="WaypostOperatorHasNoLeader", alertstate="firing"})
        eval_time: 2h
        exp_samples: [{labels: "{}", value: 1}]
  - name: WaypostOperatorFailing
    interval: 1m
    input_series:
      - {series: 'waypost_operator_reconcile_duration_seconds_count{outcome="error"}', values: 0x60 0+2x120}
    alert_rule_test: [{alertname: WaypostOperatorFailing, eval_time: 55m, exp_alerts: []}]
    promql_expr_test:
      - expr: count(ALERTS{alertname="WaypostOperatorFailing", alertstate="firing"})
        eval_time: 2h
        exp_samples: [{labels: "{}", value: 1}]
