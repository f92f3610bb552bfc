groups:
  - name: waypost
    rules:
      - alert: WaypostClusterNotReady
        expr: max by (routing_cluster) (waypost_operator_cluster_ready) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.routing_cluster }} is not Ready. `kubectl describe routingcluster` says why."
      - alert: WaypostRequestsFailing
        expr: >-
          sum by (namespace, routing_cluster) (rate(http_server_request_duration_seconds_count{routing_cluster!="",http_response_status_code=~"5.."}[5m]))
          / sum by (namespace, routing_cluster) (rate(http_server_request_duration_seconds_count{routing_cluster!=""}[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 5% of requests to {{ $labels.routing_cluster }} fail. Check its database first."
      - alert: WaypostOperatorHasNoLeader
        expr: absent(waypost_operator_leader == 1)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No operator leads. Clusters keep serving, but nothing repairs them or rotates their certificates.
      - alert: WaypostOperatorFailing
        expr: sum by (outcome) (rate(waypost_operator_reconcile_duration_seconds_count{outcome!="ok"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Reconciling keeps ending in {{ $labels.outcome }}. The operator's log has the cause."
