# Only an edge that is down, or viewers who stall, are worth waking somebody for.
# The other faults cost bandwidth, and viewers play on from the edge.
groups:
  - name: peeredge
    rules:
      - alert: PeeredgeDown
        expr: up{job="peeredge"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer. Check that Caddy is running."

      # The second condition wants more than one viewer stalled at a time, so that one bad line raises nothing.
      - alert: PeeredgeViewersStall
        expr: >
          sum by (job) (rate(caddy_peeredge_stalled_seconds_total[10m]))
            / sum by (job) (rate(caddy_peeredge_played_seconds_total[10m])) > 0.02
          and sum by (job) (rate(caddy_peeredge_stalled_seconds_total[10m])) > 1
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "Stalls are {{ $value | humanizePercentage }} of play time. Check the origin and the edge's bandwidth."

      - alert: PeeredgePeersStallMoreThanControl
        expr: >
          sum by (job) (rate(caddy_peeredge_stalled_seconds_total{group="peers"}[30m]))
            / sum by (job) (rate(caddy_peeredge_played_seconds_total{group="peers"}[30m]))
          > 0.005 + 2 * sum by (job) (rate(caddy_peeredge_stalled_seconds_total{group="control"}[30m]))
            / sum by (job) (rate(caddy_peeredge_played_seconds_total{group="control"}[30m]))
          and min by (job) (sum by (job, group) (rate(caddy_peeredge_played_seconds_total[30m]))) > 5
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Viewers with peers stall over twice as long as those without. Lower rollout.

      - alert: PeeredgeLowOffload
        expr: >
          sum by (job) (rate(caddy_peeredge_segment_bytes_total{source="peers"}[15m]))
            / sum by (job) (rate(caddy_peeredge_segment_bytes_total[15m])) < 0.1
          and sum by (job) (caddy_peeredge_viewers) > 10 * sum by (job) (caddy_peeredge_swarms)
          and sum by (job) (caddy_peeredge_viewers) > 20
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "Swarms are large, but peers carry {{ $value | humanizePercentage }} of the bytes. See the dashboard's advice."

      - alert: PeeredgeTrackerRefuses
        expr: rate(caddy_peeredge_refusals_total{reason=~"tracker-full|address-full"}[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refuses viewers with {{ $labels.reason }}. Raise its limits, or set trusted_proxies."

      - alert: PeeredgeRedisDown
        expr: caddy_peeredge_redis_up == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot use Redis, so its viewers meet only each other. Its log says why."

      # Some viewers will always be on native HLS.
      - alert: PeeredgeHasAdvice
        expr: caddy_peeredge_advice{kind!="native-hls"} == 1
        for: 15m
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.instance }} has advice of the kind {{ $labels.kind }}. Its dashboard names the cure."
