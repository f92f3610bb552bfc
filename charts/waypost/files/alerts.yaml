groups:
  - name: waypost
    rules:
      - alert: WaypostRequestsFailing
        expr: >-
          sum by (namespace, routing_cluster) (rate(http_server_request_duration_seconds_count{routing_cluster!="",http_response_status_code=~"500|503"}[5m]))
          / sum by (namespace, routing_cluster) (rate(http_server_request_duration_seconds_count{routing_cluster!=""}[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 5% of requests to {{ $labels.routing_cluster }} fail."
          runbook: docs/monitoring.md#waypostrequestsfailing
      - alert: WaypostLookupsSlow
        expr: >-
          histogram_quantile(0.99, sum by (le, namespace, routing_cluster)
          (rate(http_server_request_duration_seconds_bucket{routing_cluster!="",http_route=~"/cid/.*|/multihash/.*|/routing/v1/providers/.+"}[5m]))) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "One lookup in a hundred at {{ $labels.routing_cluster }} takes over half a second."
          runbook: docs/monitoring.md#waypostlookupsslow
      - alert: WaypostIngestPaused
        expr: max by (namespace, routing_cluster) (waypost_ingest_paused) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The database of {{ $labels.routing_cluster }} is at its size limit, so nothing new is indexed."
          runbook: docs/monitoring.md#waypostingestpaused
      - alert: WaypostDatabaseNearlyFull
        expr: >-
          max by (namespace, routing_cluster) (waypost_database_size_bytes{state="used"})
          / max by (namespace, routing_cluster) (waypost_database_limit_bytes) > 0.85
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The database of {{ $labels.routing_cluster }} is past 85% of its size limit."
          runbook: docs/monitoring.md#waypostdatabasenearlyfull
      - alert: WaypostIngestStalled
        expr: >-
          max by (namespace, routing_cluster) (waypost_ingest_lag) > 0
          unless sum by (namespace, routing_cluster) (rate(waypost_ingest_advertisements_total[15m]) > 0)
          unless sum by (namespace, routing_cluster) (rate(waypost_ingest_multihashes_total[15m]) > 0)
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Advertisements wait at {{ $labels.routing_cluster }}, and none is being applied."
          runbook: docs/monitoring.md#waypostingeststalled
      - alert: WaypostPublishersFailing
        expr: >-
          max by (namespace, routing_cluster) (waypost_ingest_publishers{state="failing"})
          > max by (namespace, routing_cluster) (waypost_ingest_publishers{state="healthy"})
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Most publishers of {{ $labels.routing_cluster }} cannot be synced."
          runbook: docs/monitoring.md#waypostpublishersfailing
      - alert: WaypostMergingBehind
        expr: max by (namespace, routing_cluster) (waypost_index_runs) >= 20
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Merging at {{ $labels.routing_cluster }} is not keeping up."
          runbook: docs/monitoring.md#waypostmergingbehind
      - alert: WaypostPolicyInvalid
        expr: max by (namespace, routing_cluster) (waypost_policy_errors) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The rules of {{ $labels.routing_cluster }} have a mistake, so older ones are in force."
          runbook: docs/monitoring.md#waypostpolicyinvalid
      - alert: WaypostClusterNotReady
        expr: max by (routing_cluster) (waypost_operator_cluster_ready) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.routing_cluster }} is not Ready."
          runbook: docs/monitoring.md#waypostclusternotready
      - alert: WaypostOperatorHasNoLeader
        expr: absent(waypost_operator_leader == 1)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No operator leads."
          runbook: docs/monitoring.md#waypostoperatorhasnoleader
      - alert: WaypostOperatorFailing
        expr: sum by (outcome) (rate(waypost_operator_reconcile_duration_seconds_count{outcome!="ok"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Reconciling keeps ending in {{ $labels.outcome }}."
          runbook: docs/monitoring.md#waypostoperatorfailing
