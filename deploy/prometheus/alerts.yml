# docs/monitoring.md lists these. After a change, run: promtool test rules alerts_test.yml
groups:
  - name: larder-node
    rules:
      - alert: LarderDown
        expr: up{job="larder"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped: it is down, or the token is wrong."

      - alert: LarderNotReady
        expr: larder_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is alive, but takes no traffic."

      - alert: LarderRestarting
        expr: changes(larder_process_start_time_seconds[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} restarted {{ $value }} times in 30 minutes."

      - alert: LarderReloadRefused
        expr: larder_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration. `larder check` says why."

      - alert: LarderShortOfDescriptors
        expr: larder_process_open_fds / larder_process_max_fds > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of its file descriptors."

      - alert: LarderLosingLogLines
        expr: rate(larder_access_log_dropped_lines_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops access log lines: the log's disk is slow or full."

  # The ratios need a request a second, so that a few requests to an idle node wake nobody.
  - name: larder-traffic
    rules:
      - alert: LarderServerErrors
        expr: |
          sum without (code) (rate(larder_responses_total{code="5xx"}[5m]))
            / (sum without (code) (rate(larder_responses_total[5m])) > 1) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} answers {{ $value | humanizePercentage }} of route {{ $labels.route }} with 5xx."

      - alert: LarderMissesJumped
        expr: |
          sum without (route, outcome) (rate(larder_requests_total{outcome=~"miss|bypass"}[15m]))
            / (sum without (route, outcome) (rate(larder_requests_total[15m])) > 1)
          - sum without (route, outcome) (rate(larder_requests_total{outcome=~"miss|bypass"}[6h] offset 1h))
            / (sum without (route, outcome) (rate(larder_requests_total[6h] offset 1h)) > 1)
          > 0.2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} misses far more than it did. larder_request_reasons_total may say why."

      - alert: LarderSlowHits
        expr: |
          1 - sum without (le) (rate(larder_request_first_byte_seconds_bucket{outcome="hit", le="0.25"}[5m]))
            / (rate(larder_request_first_byte_seconds_count{outcome="hit"}[5m]) > 1) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over 250 ms to start {{ $value | humanizePercentage }} of its hits."

      - alert: LarderRefusingConnections
        expr: rate(larder_refused_connections_total[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses connections at one of its limits."

      - alert: LarderOriginOut
        expr: larder_origin_healthy == 0 and ignoring (origin) max without (origin) (larder_origin_healthy) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has taken {{ $labels.origin }} out of route {{ $labels.route }}."

      - alert: LarderNoOrigin
        expr: max without (origin) (larder_origin_healthy) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no healthy origin for route {{ $labels.route }}."

  - name: larder-cluster
    rules:
      - alert: LarderStoreUnused
        expr: larder_cluster_may_serve == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} may have missed purges, so it serves nothing from its store."

      - alert: LarderPeerUnreachable
        expr: count without (instance) (larder_cluster_peer_up == 0)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} cannot be reached by {{ $value }} of its peers."

      - alert: LarderEtcdUnreachable
        expr: larder_cluster_etcd_reachable == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach etcd, and keeps its last ring."

      - alert: LarderBalancerFailing
        expr: larder_cluster_balancer_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot do its part in balancing the cluster."

      - alert: LarderPurgeUnconfirmed
        expr: increase(larder_cluster_unreached_purges_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A purge through {{ $labels.instance }} did not reach every member."

  - name: larder-store
    rules:
      - alert: LarderDiskFailing
        expr: larder_store_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is a plain proxy, because its disk is failing."

      - alert: LarderDamagedData
        expr: increase(larder_store_checksum_failures_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found damaged data on its disk, and fetched it again."

      # The gauge only rises while one policy runs, and starts again at zero like a counter.
      - alert: LarderModelFailing
        expr: increase(larder_policy_model_failures[1h]) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} could not train, load or save a model. Its log says why."

      - alert: LarderPolicyLosesToLru
        expr: |
          larder_advisor_real_byte_miss_ratio
            - ignoring (policy, scale) larder_advisor_byte_miss_ratio{policy="lru", scale="1"} > 0.05
          and larder_advisor_sufficient == 1
          and ignoring (policy, objective) larder_policy_info{objective="bytes", policy!="lru"}
        for: 6h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} misses more bytes than LRU would. Run `larder sim` on its log."
