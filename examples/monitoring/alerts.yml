# Only an edge that is down, or viewers who stall or are stuck, are worth waking somebody for.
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

      # A large audience always has somebody on a bad line.
      - alert: PeeredgeViewersStuck
        expr: >
          sum by (job) (caddy_peeredge_stuck_viewers) > 2
          and sum by (job) (caddy_peeredge_stuck_viewers) > 0.02 * sum by (job) (caddy_peeredge_viewers)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value }} viewers have no picture. The dashboard names their stream."

      # One stream can be in trouble while the site's sums look well.
      - alert: PeeredgeStreamInTrouble
        expr: max by (job) (sum by (job, instance) (caddy_peeredge_troubled_streams{cause="origin"})) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Streams in trouble because of their origin: {{ $value }}. The dashboard names them."

      - alert: PeeredgeOriginFails
        expr: >
          sum by (job) (rate(caddy_peeredge_origin_errors_total[5m]))
            / sum by (job) (rate(caddy_peeredge_origin_requests_total[5m])) > 0.05
          and sum by (job) (increase(caddy_peeredge_origin_errors_total[5m])) > 10
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The origin fails {{ $value | humanizePercentage }} of the edge's requests. See its log."

      - alert: PeeredgeOriginSlow
        expr: >
          sum by (job) (rate(caddy_peeredge_origin_segment_play_seconds_total[10m]))
            / sum by (job) (rate(caddy_peeredge_origin_segment_fetch_seconds_total[10m])) < 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The origin delivers segments at {{ $value | humanizePercentage }} of the speed of playback."

      - alert: PeeredgeScopeGroupStalls
        expr: >
          sum by (job, scope) (rate(caddy_peeredge_scope_stalled_seconds_total[10m]))
            / sum by (job, scope) (rate(caddy_peeredge_scope_played_seconds_total[10m])) > 0.02
          and sum by (job, scope) (rate(caddy_peeredge_scope_stalled_seconds_total[10m])) > 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "In scope group {{ $labels.scope }}, stalls are {{ $value | humanizePercentage }} of play time. Check its network."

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

      # Viewers who cannot take part are left out, since some always will be.
      - alert: PeeredgeSavesLessThanItCould
        expr: >
          sum by (job) (caddy_peeredge_unsaved_bytes{group=~"media|failed|unknown"})
            / sum by (job) (increase(caddy_peeredge_segment_bytes_total[5m])) > 0.25
          and sum by (job) (caddy_peeredge_unsaved_bytes{group=~"media|failed|unknown"}) > 1e9
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the bytes could have come from peers. The dashboard says why they did not."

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
        expr: caddy_peeredge_advice{kind!~"native-hls|app|opted-out|consent|control|plain-file|scope|min-viewers"} == 1
        for: 15m
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.instance }} has advice of the kind {{ $labels.kind }}. Its dashboard names the cure."
