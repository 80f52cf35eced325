# promtool test rules alerts_test.yml
rule_files:
  - alerts.yml
evaluation_interval: 1m

tests:
  - name: a healthy site, and a small audience with a bad line, raise nothing
    interval: 1m
    input_series:
      - { series: 'up{job="peeredge", instance="a"}', values: "1x20 0 1x40" }
      - { series: 'caddy_peeredge_played_seconds_total{job="big", group="peers"}', values: "0+6000x60" }
      - { series: 'caddy_peeredge_stalled_seconds_total{job="big", group="peers"}', values: "0+60x60" }
      - { series: 'caddy_peeredge_played_seconds_total{job="big", group="control"}', values: "0+600x60" }
      - { series: 'caddy_peeredge_stalled_seconds_total{job="big", group="control"}', values: "0+6x60" }
      - { series: 'caddy_peeredge_segment_bytes_total{job="big", source="peers"}', values: "0+800x60" }
      - { series: 'caddy_peeredge_segment_bytes_total{job="big", source="cache"}', values: "0+200x60" }
      - { series: 'caddy_peeredge_viewers{job="big"}', values: "110x60" }
      - { series: 'caddy_peeredge_swarms{job="big"}', values: "3x60" }
      - { series: 'caddy_peeredge_refusals_total{job="big", reason="tracker-full"}', values: "7x60" }
      - { series: 'caddy_peeredge_refusals_total{job="big", reason="no-ticket"}', values: "0+5x60" }
      - { series: 'caddy_peeredge_redis_up{job="big"}', values: "1x60" }
      - { series: 'caddy_peeredge_advice{job="big", kind="native-hls"}', values: "1x60" }
      - { series: 'caddy_peeredge_advice{job="big", kind="token"}', values: "0x60" }
      - { series: 'caddy_peeredge_played_seconds_total{job="small", group="peers"}', values: "0+120x60" }
      - { series: 'caddy_peeredge_stalled_seconds_total{job="small", group="peers"}', values: "0+30x60" }
      - { series: 'caddy_peeredge_played_seconds_total{job="small", group="control"}', values: "0+60x60" }
      - { series: 'caddy_peeredge_stalled_seconds_total{job="small", group="control"}', values: "0x60" }
      - { series: 'caddy_peeredge_segment_bytes_total{job="small", source="peers"}', values: "0x60" }
      - { series: 'caddy_peeredge_segment_bytes_total{job="small", source="cache"}', values: "0+200x60" }
      - { series: 'caddy_peeredge_viewers{job="small"}', values: "3x60" }
      - { series: 'caddy_peeredge_swarms{job="small"}', values: "3x60" }
      - { series: 'caddy_peeredge_played_seconds_total{job="ten", group="peers"}', values: "0+585x60" }
      - { series: 'caddy_peeredge_stalled_seconds_total{job="ten", group="peers"}', values: "0+15x60" }
      - { series: 'caddy_peeredge_stuck_viewers{job="big"}', values: "2x20 30 2x40" }
      - { series: 'caddy_peeredge_stuck_viewers{job="huge"}', values: "9x60" }
      - { series: 'caddy_peeredge_viewers{job="huge"}', values: "1000x60" }
      - { series: 'caddy_peeredge_stuck_viewers{job="small"}', values: "1x60" }
      - { series: 'caddy_peeredge_troubled_streams{job="small", symptom="stalls", cause="other"}', values: "1x60" }
      - { series: 'caddy_peeredge_troubled_streams{job="big", symptom="origin-errors", cause="origin"}', values: "0x20 1x5 0x35" }
      - { series: 'caddy_peeredge_origin_requests_total{job="big"}', values: "0+600x60" }
      - { series: 'caddy_peeredge_origin_errors_total{job="big", reason="missing"}', values: "0+6x60" }
      - { series: 'caddy_peeredge_origin_requests_total{job="small"}', values: "0+4x60" }
      - { series: 'caddy_peeredge_origin_errors_total{job="small", reason="failed"}', values: "0+1x60" }
      - { series: 'caddy_peeredge_origin_segment_play_seconds_total{job="big"}', values: "0+600x60" }
      - { series: 'caddy_peeredge_origin_segment_fetch_seconds_total{job="big"}', values: "0+60x60" }
      - { series: 'caddy_peeredge_origin_segment_play_seconds_total{job="small"}', values: "8x60" }
      - { series: 'caddy_peeredge_origin_segment_fetch_seconds_total{job="small"}', values: "9x60" }
      - { series: 'caddy_peeredge_scope_played_seconds_total{job="small", scope="1"}', values: "0+120x60" }
      - { series: 'caddy_peeredge_scope_stalled_seconds_total{job="small", scope="1"}', values: "0+30x60" }
      - { series: 'caddy_peeredge_unsaved_bytes{job="big", group="unavoidable"}', values: "2000000000x60" }
      - { series: 'caddy_peeredge_unsaved_bytes{job="small", group="failed"}', values: "900x60" }
    promql_expr_test:
      - { expr: 'max_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 1h, exp_samples: [] }

  - name: each fault raises its alert
    interval: 1m
    input_series:
      - { series: 'up{job="peeredge", instance="b"}', values: "0x60" }
      - { series: 'caddy_peeredge_played_seconds_total{job="peeredge", group="peers"}', values: "0+5400x60" }
      - { series: 'caddy_peeredge_stalled_seconds_total{job="peeredge", group="peers"}', values: "0+300x60" }
      - { series: 'caddy_peeredge_played_seconds_total{job="peeredge", group="control"}', values: "0+600x60" }
      - { series: 'caddy_peeredge_stalled_seconds_total{job="peeredge", group="control"}', values: "0x60" }
      - { series: 'caddy_peeredge_segment_bytes_total{job="peeredge", source="peers"}', values: "0+40x60" }
      - { series: 'caddy_peeredge_segment_bytes_total{job="peeredge", source="cache"}', values: "0+960x60" }
      - { series: 'caddy_peeredge_viewers{job="peeredge"}', values: "100x60" }
      - { series: 'caddy_peeredge_swarms{job="peeredge"}', values: "3x60" }
      - { series: 'caddy_peeredge_refusals_total{instance="a", reason="address-full"}', values: "0+5x60" }
      - { series: 'caddy_peeredge_redis_up{instance="a"}', values: "0x60" }
      - { series: 'caddy_peeredge_advice{instance="a", kind="token"}', values: "1x60" }
    alert_rule_test:
      - alertname: PeeredgeDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: peeredge, instance: b }
            exp_annotations: { summary: b does not answer. Check that Caddy is running. }
      - alertname: PeeredgeViewersStall
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, job: peeredge }
            exp_annotations: { summary: Stalls are 5% of play time. Check the origin and the edge's bandwidth. }
      - alertname: PeeredgePeersStallMoreThanControl
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: peeredge }
            exp_annotations: { summary: Viewers with peers stall over twice as long as those without. Lower rollout. }
      - alertname: PeeredgeLowOffload
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: peeredge }
            exp_annotations: { summary: "Swarms are large, but peers carry 4% of the bytes. See the dashboard's advice." }
      - alertname: PeeredgeTrackerRefuses
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, reason: address-full }
            exp_annotations: { summary: "a refuses viewers with address-full. Raise its limits, or set trusted_proxies." }
      - alertname: PeeredgeRedisDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "a cannot use Redis, so its viewers meet only each other. Its log says why." }
      - alertname: PeeredgeHasAdvice
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: info, instance: a, kind: token }
            exp_annotations: { summary: a has advice of the kind token. Its dashboard names the cure. }

  - name: stuck viewers, a bad origin, one bad office and lost savings raise their alerts
    interval: 1m
    input_series:
      - { series: 'caddy_peeredge_stuck_viewers{job="peeredge"}', values: "5x60" }
      - { series: 'caddy_peeredge_viewers{job="peeredge"}', values: "0x60" }
      - { series: 'caddy_peeredge_troubled_streams{job="peeredge", instance="a", symptom="stalls", cause="origin"}', values: "1x5 0x55" }
      - { series: 'caddy_peeredge_troubled_streams{job="peeredge", instance="a", symptom="stuck", cause="origin"}', values: "0x5 1x55" }
      - { series: 'caddy_peeredge_origin_requests_total{job="peeredge"}', values: "0+100x60" }
      - { series: 'caddy_peeredge_origin_errors_total{job="peeredge", reason="failed"}', values: "0+20x60" }
      - { series: 'caddy_peeredge_origin_segment_play_seconds_total{job="peeredge"}', values: "0+30x60" }
      - { series: 'caddy_peeredge_origin_segment_fetch_seconds_total{job="peeredge"}', values: "0+60x60" }
      - { series: 'caddy_peeredge_scope_played_seconds_total{job="peeredge", scope="2"}', values: "0+1200x60" }
      - { series: 'caddy_peeredge_scope_stalled_seconds_total{job="peeredge", scope="2"}', values: "0+120x60" }
      - { series: 'caddy_peeredge_segment_bytes_total{job="peeredge", source="cdn"}', values: "0+1000000000x60" }
      - { series: 'caddy_peeredge_unsaved_bytes{job="peeredge", group="media"}', values: "2000000000x60" }
    alert_rule_test:
      - alertname: PeeredgeViewersStuck
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: peeredge }
            exp_annotations: { summary: "5 viewers have no picture. The dashboard names their stream." }
      - alertname: PeeredgeStreamInTrouble
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, job: peeredge }
            exp_annotations: { summary: "Streams in trouble because of their origin: 1. The dashboard names them." }
      - alertname: PeeredgeOriginFails
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: peeredge }
            exp_annotations: { summary: "The origin fails 20% of the edge's requests. See its log." }
      - alertname: PeeredgeOriginSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: peeredge }
            exp_annotations: { summary: "The origin delivers segments at 50% of the speed of playback." }
      - alertname: PeeredgeScopeGroupStalls
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning, job: peeredge, scope: "2" }
            exp_annotations: { summary: "In scope group 2, stalls are 10% of play time. Check its network." }
      - alertname: PeeredgeSavesLessThanItCould
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: peeredge }
            exp_annotations: { summary: "40% of the bytes could have come from peers. The dashboard says why they did not." }
