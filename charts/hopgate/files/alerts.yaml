# A Prometheus rule file. The labels `namespace` and `gateway` come from the chart's PodMonitor.
groups:
  - name: hopgate
    rules:
      - alert: HopgateServerErrors
        expr: |
          sum by (namespace, gateway) (rate(hopgate_requests_total{code=~"5.."}[5m]))
            / sum by (namespace, gateway) (rate(hopgate_requests_total[5m])) > 0.05
          and sum by (namespace, gateway) (rate(hopgate_requests_total[5m])) > 1
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: Over 5% of the requests to {{ $labels.namespace }}/{{ $labels.gateway }} get a 5xx.

      - alert: HopgateRouteInvalid
        expr: sum by (namespace, gateway) (rate(hopgate_local_replies_total{cause="invalid_config"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A route of {{ $labels.namespace }}/{{ $labels.gateway }} answers 500, as its backend or a policy is invalid.

      - alert: HopgateRedisFailing
        expr: sum by (namespace, gateway) (rate(hopgate_rate_limit_store_failures_total[2m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The rate limits of {{ $labels.namespace }}/{{ $labels.gateway }} are being decided without Redis.

      - alert: HopgateLedgerBacklog
        expr: max by (namespace, gateway, descriptor) (max_over_time(hopgate_ledger_backlog_seconds[5m])) > 900
        labels: { severity: warning }
        annotations:
          summary: Usage events of {{ $labels.descriptor }} have waited for their receiver for over 15 minutes.

      - alert: HopgateChargesLost
        expr: sum by (namespace, gateway) (increase(hopgate_rate_limit_lost_settlements_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Charges of {{ $labels.namespace }}/{{ $labels.gateway }} never reached Redis, or Redis lost them.

      - alert: HopgateShortOfCPU
        expr: sum by (namespace, gateway) (rate(hopgate_overload_refusals_total[2m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Pods of {{ $labels.namespace }}/{{ $labels.gateway }} refuse requests for want of CPU.

      - alert: HopgateShortOfMemory
        expr: |
          sum by (namespace, gateway) (rate(hopgate_memory_cuts_total[2m])) > 0
          or sum by (namespace, gateway) (rate(hopgate_local_replies_total{cause="memory_full"}[2m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Pods of {{ $labels.namespace }}/{{ $labels.gateway }} cut or refuse requests for want of memory.

      - alert: HopgateOperatorHasNoLeader
        expr: absent(hopgate_operator_leader == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No replica of the Hopgate operator holds the Lease.
