# promtool test rules alerts_test.yml
# In each case, the instance "bad" must fire the alert, and no other may.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: The node
    interval: 1m
    input_series:
      - {series: 'up{job="larder", instance="bad"}', values: 1x5 0x30}
      - {series: 'up{job="larder", instance="blinked"}', values: 1x28 0 0 1}
      - {series: 'up{job="other", instance="not-ours"}', values: 0x30}
      - {series: 'larder_ready{instance="bad"}', values: 0x30}
      - {series: 'larder_ready{instance="draining"}', values: 1x27 0x3}
      - {series: 'larder_process_start_time_seconds{instance="bad"}', values: 1x9 2x4 3x4 4x15}
      - {series: 'larder_process_start_time_seconds{instance="upgraded"}', values: 1x9 2x25}
      - {series: 'larder_last_reload_successful{instance="bad"}', values: 1x9 0x25}
      - {series: 'larder_last_reload_successful{instance="mended"}', values: 0x19 1x15}
      - {series: 'larder_process_open_fds{instance="bad"}', values: 900x30}
      - {series: 'larder_process_max_fds{instance="bad"}', values: 1000x30}
      - {series: 'larder_process_open_fds{instance="roomy"}', values: 900x30}
      - {series: 'larder_process_max_fds{instance="roomy"}', values: 9000x30}
      - {series: 'larder_access_log_dropped_lines_total{instance="bad"}', values: 0+10x30}
      - {series: 'larder_access_log_dropped_lines_total{instance="once"}', values: 0x27 10x3}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="LarderDown", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderNotReady", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderRestarting", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderReloadRefused", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderShortOfDescriptors", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderLosingLogLines", instance="bad"}', value: 1}

  - name: Traffic and origins
    interval: 1m
    input_series:
      - {series: 'larder_responses_total{instance="bad", route="www", code="2xx"}', values: 0+900x30}
      - {series: 'larder_responses_total{instance="bad", route="www", code="5xx"}', values: 0+100x30}
      - {series: 'larder_responses_total{instance="busy", route="www", code="2xx"}', values: 0+9000x30}
      - {series: 'larder_responses_total{instance="busy", route="www", code="5xx"}', values: 0+100x30}
      - {series: 'larder_responses_total{instance="idle", route="www", code="5xx"}', values: 0+1x30}
      - {series: 'larder_request_first_byte_seconds_bucket{instance="bad", outcome="hit", le="0.25"}', values: 0+900x30}
      - {series: 'larder_request_first_byte_seconds_count{instance="bad", outcome="hit"}', values: 0+1000x30}
      - {series: 'larder_request_first_byte_seconds_bucket{instance="busy", outcome="hit", le="0.25"}', values: 0+999x30}
      - {series: 'larder_request_first_byte_seconds_count{instance="busy", outcome="hit"}', values: 0+1000x30}
      - {series: 'larder_refused_connections_total{instance="bad"}', values: 0+600x30}
      - {series: 'larder_refused_connections_total{instance="busy"}', values: 0+5x30}
      - {series: 'larder_origin_healthy{instance="bad", route="www", origin="a"}', values: 0x30}
      - {series: 'larder_origin_healthy{instance="bad", route="www", origin="b"}', values: 1x30}
      - {series: 'larder_origin_healthy{instance="bad", route="api", origin="c"}', values: 0x30}
      - {series: 'larder_origin_healthy{instance="busy", route="www", origin="a"}', values: 1x30}
    promql_expr_test:
      - expr: count by (alertname, instance, route) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="LarderServerErrors", instance="bad", route="www"}', value: 1}
          - {labels: '{alertname="LarderSlowHits", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderRefusingConnections", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderOriginOut", instance="bad", route="www"}', value: 1}
          - {labels: '{alertname="LarderNoOrigin", instance="bad", route="api"}', value: 1}
    alert_rule_test:
      - alertname: LarderServerErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, route: www}
            exp_annotations: {summary: bad answers 10% of route www with 5xx.}

  - name: A jump in misses, but not a site that always missed much
    interval: 1m
    input_series:
      - {series: 'larder_requests_total{instance="bad", outcome="hit"}', values: 0+900x420 378500+500x60}
      - {series: 'larder_requests_total{instance="bad", outcome="miss"}', values: 0+100x420 42500+500x60}
      - {series: 'larder_requests_total{instance="steady", outcome="hit"}', values: 0+500x480}
      - {series: 'larder_requests_total{instance="steady", outcome="miss"}', values: 0+500x480}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 460m
        exp_samples:
          - {labels: '{alertname="LarderMissesJumped", instance="bad"}', value: 1}

  - name: The cluster
    interval: 1m
    input_series:
      - {series: 'larder_cluster_may_serve{instance="bad"}', values: 1x20 0x10}
      - {series: 'larder_cluster_may_serve{instance="caught-up"}', values: 0x20 1x10}
      - {series: 'larder_cluster_peer_up{instance="a", peer="bad"}', values: 0x30}
      - {series: 'larder_cluster_peer_up{instance="b", peer="bad"}', values: 0x30}
      - {series: 'larder_cluster_peer_up{instance="a", peer="restarting"}', values: 1x28 0 0}
      - {series: 'larder_cluster_etcd_reachable{instance="bad"}', values: 0x30}
      - {series: 'larder_cluster_etcd_reachable{instance="a"}', values: 1x28 0 0}
      - {series: 'larder_cluster_balancer_failing{instance="bad"}', values: 1x30}
      - {series: 'larder_cluster_balancer_failing{instance="a"}', values: 0x28 1 1}
      - {series: 'larder_cluster_unreached_purges_total{instance="bad"}', values: 0x25 1x5}
      - {series: 'larder_cluster_unreached_purges_total{instance="long-ago"}', values: 0 1x30}
    promql_expr_test:
      - expr: count by (alertname, instance, peer) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="LarderStoreUnused", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderPeerUnreachable", peer="bad"}', value: 1}
          - {labels: '{alertname="LarderEtcdUnreachable", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderBalancerFailing", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderPurgeUnconfirmed", instance="bad"}', value: 1}

  - name: The store and the policy
    interval: 1m
    input_series:
      - {series: 'larder_store_healthy{instance="bad"}', values: 1x390 0x10}
      - {series: 'larder_store_healthy{instance="mended"}', values: 0x390 1x10}
      - {series: 'larder_store_checksum_failures_total{instance="bad"}', values: 0x390 1x10}
      - {series: 'larder_store_checksum_failures_total{instance="long-ago"}', values: 0x10 1x390}
      - {series: 'larder_policy_model_failures{instance="bad"}', values: 0x390 1x10}
      - {series: 'larder_policy_model_failures{instance="restarted"}', values: 2x390 0x10}
      - {series: 'larder_advisor_real_byte_miss_ratio{instance="bad"}', values: 0.5x400}
      - {series: 'larder_advisor_byte_miss_ratio{instance="bad", policy="lru", scale="1"}', values: 0.4x400}
      - {series: 'larder_advisor_sufficient{instance="bad"}', values: 1x400}
      - {series: 'larder_policy_info{instance="bad", policy="scip", objective="bytes"}', values: 1x400}
      - {series: 'larder_advisor_real_byte_miss_ratio{instance="unsure"}', values: 0.5x400}
      - {series: 'larder_advisor_byte_miss_ratio{instance="unsure", policy="lru", scale="1"}', values: 0.4x400}
      - {series: 'larder_advisor_sufficient{instance="unsure"}', values: 0x400}
      - {series: 'larder_policy_info{instance="unsure", policy="scip", objective="bytes"}', values: 1x400}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 400m
        exp_samples:
          - {labels: '{alertname="LarderDiskFailing", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderDamagedData", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderModelFailing", instance="bad"}', value: 1}
          - {labels: '{alertname="LarderPolicyLosesToLru", instance="bad"}', value: 1}
