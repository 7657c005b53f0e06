# For `promtool test rules`. The Gateway `calm` has only a blip, or too little traffic.
rule_files: [../../charts/hopgate/files/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - { series: 'hopgate_requests_total{namespace="shop", gateway="edge", code="200"}', values: 0+900x30 }
      - { series: 'hopgate_requests_total{namespace="shop", gateway="edge", code="503"}', values: 0+100x30 }
      - { series: 'hopgate_requests_total{namespace="shop", gateway="calm", code="500"}', values: 0+10x30 }
      - { series: 'hopgate_requests_total{namespace="shop", gateway="quotas", code="429"}', values: 0+990x30 }
      - { series: 'hopgate_requests_total{namespace="shop", gateway="quotas", code="502"}', values: 0+10x30 }
    alert_rule_test:
      - { alertname: HopgateServerErrors, eval_time: 8m }
      - alertname: HopgateServerErrors
        eval_time: 15m
        exp_alerts:
          - exp_labels: { namespace: shop, gateway: edge, severity: critical }
            exp_annotations: { summary: Over 5% of the requests to shop/edge get a 5xx. }

  - interval: 1m
    input_series:
      - {
          series: 'hopgate_local_replies_total{namespace="shop", gateway="edge", cause="invalid_config"}',
          values: 0+1x30,
        }
      - {
          series: 'hopgate_local_replies_total{namespace="shop", gateway="calm", cause="invalid_config"}',
          values: 0 9x30,
        }
      - { series: 'hopgate_local_replies_total{namespace="shop", gateway="calm", cause="no_route"}', values: 0+9x30 }
    alert_rule_test:
      - alertname: HopgateRouteInvalid
        eval_time: 12m
        exp_alerts:
          - exp_labels: { namespace: shop, gateway: edge, severity: warning }
            exp_annotations: { summary: "A route of shop/edge answers 500, as its backend or a policy is invalid." }

  - interval: 1m
    input_series:
      - { series: 'hopgate_rate_limit_store_failures_total{namespace="shop", gateway="edge"}', values: 0+5x10 50x20 }
      - { series: 'hopgate_rate_limit_store_failures_total{namespace="shop", gateway="calm"}', values: 0x6 50x20 }
    alert_rule_test:
      - alertname: HopgateRedisFailing
        eval_time: 8m
        exp_alerts:
          - exp_labels: { namespace: shop, gateway: edge, severity: warning }
            exp_annotations: { summary: The rate limits of shop/edge are being decided without Redis. }
      - { alertname: HopgateRedisFailing, eval_time: 15m }

  - interval: 1m
    input_series:
      - {
          series: 'hopgate_ledger_backlog_seconds{namespace="shop", gateway="edge", descriptor="shop/calls"}',
          values: 0+60x20 stale,
        }
    alert_rule_test:
      - { alertname: HopgateLedgerBacklog, eval_time: 10m }
      - alertname: HopgateLedgerBacklog
        eval_time: 18m
        exp_alerts:
          - exp_labels: { namespace: shop, gateway: edge, descriptor: shop/calls, severity: warning }
            exp_annotations: { summary: Usage events of shop/calls have waited for their receiver for over 15 minutes. }
      - { alertname: HopgateLedgerBacklog, eval_time: 30m }

  - interval: 1m
    input_series:
      - { series: 'hopgate_rate_limit_lost_settlements_total{namespace="shop", gateway="edge"}', values: 0x5 3x30 }
    alert_rule_test:
      - alertname: HopgateChargesLost
        eval_time: 8m
        exp_alerts:
          - exp_labels: { namespace: shop, gateway: edge, severity: warning }
            exp_annotations: { summary: "Charges of shop/edge never reached Redis, or Redis lost them." }
      - { alertname: HopgateChargesLost, eval_time: 30m }

  - interval: 1m
    input_series:
      - { series: 'hopgate_overload_refusals_total{namespace="shop", gateway="edge"}', values: 0+5x30 }
      - { series: 'hopgate_overload_refusals_total{namespace="shop", gateway="calm"}', values: 0x6 50x20 }
    alert_rule_test:
      - alertname: HopgateShortOfCPU
        eval_time: 8m
        exp_alerts:
          - exp_labels: { namespace: shop, gateway: edge, severity: critical }
            exp_annotations: { summary: Pods of shop/edge refuse requests for want of CPU. }

  - interval: 1m
    input_series:
      - { series: 'hopgate_memory_cuts_total{namespace="shop", gateway="edge"}', values: 0+5x30 }
      - { series: 'hopgate_local_replies_total{namespace="shop", gateway="api", cause="memory_full"}', values: 0+5x30 }
      - { series: 'hopgate_memory_cuts_total{namespace="shop", gateway="calm"}', values: 0x6 50x20 }
    alert_rule_test:
      - alertname: HopgateShortOfMemory
        eval_time: 8m
        exp_alerts:
          - exp_labels: { namespace: shop, gateway: edge, severity: warning }
            exp_annotations: { summary: Pods of shop/edge cut or refuse requests for want of memory. }
          - exp_labels: { namespace: shop, gateway: api, severity: warning }
            exp_annotations: { summary: Pods of shop/api cut or refuse requests for want of memory. }

  # One replica takes over from the other, and then it is gone too.
  - interval: 1m
    input_series:
      - { series: 'hopgate_operator_leader{pod="a"}', values: 1x4 0x30 }
      - { series: 'hopgate_operator_leader{pod="b"}', values: 0x5 1x9 stale }
    alert_rule_test:
      - { alertname: HopgateOperatorHasNoLeader, eval_time: 14m }
      - alertname: HopgateOperatorHasNoLeader
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: No replica of the Hopgate operator holds the Lease. }
