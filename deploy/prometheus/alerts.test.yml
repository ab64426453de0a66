# promtool test rules deploy/prometheus/alerts.test.yml
# In each test, "a" is in trouble and "b" is not quite.
rule_files: [alerts.yml]

tests:
  - name: a process that stays down is reported, and one that restarts is not
    interval: 1m
    input_series:
      - {series: 'up{job="turnwise-coordinator", instance="a"}', values: 1 0 0 0}
      - {series: 'up{job="turnwise-coordinator", instance="b"}', values: 1 1 1 0}
      - {series: 'up{job="turnwise-node", instance="a"}', values: 1 0 0 0}
      - {series: 'up{job="turnwise-node", instance="b"}', values: 1 1 0 0}
    alert_rule_test:
      - eval_time: 3m
        alertname: TurnwiseCoordinatorDown
        exp_alerts:
          - exp_labels: {severity: critical, job: turnwise-coordinator, instance: a}
            exp_annotations: {summary: "a is down. Its calls go on, but nobody can join through it."}
      - eval_time: 3m
        alertname: TurnwiseNodeDown
        exp_alerts:
          - exp_labels: {severity: warning, job: turnwise-node, instance: a}
            exp_annotations: {summary: a is down.}

  - name: a connection that stays lost is reported
    interval: 1m
    input_series:
      - {series: 'turnwise_redis_up{instance="a"}', values: 1 0 0 0}
      - {series: 'turnwise_redis_up{instance="b"}', values: 1 0 1 0}
      - {series: 'turnwise_node_coordinator_connected{instance="a"}', values: 1 0 0 0}
      - {series: 'turnwise_node_coordinator_connected{instance="b"}', values: 1 0 1 0}
    alert_rule_test:
      - eval_time: 3m
        alertname: TurnwiseRedisDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a has lost Redis. No room can open or move.}
      - eval_time: 3m
        alertname: TurnwiseNodeUncoordinated
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a cannot reach its coordinator.}

  - name: one refusal for want of room is reported, and bad invites only in numbers
    interval: 1m
    input_series:
      - {series: 'turnwise_refusals_total{instance="a", reason="too_many_rooms"}', values: 0x15 1x5}
      - {series: 'turnwise_refusals_total{instance="b", reason="name_taken"}', values: 0+60x20}
      - {series: 'turnwise_refusals_total{instance="a", reason="invalid"}', values: 0+30x20}
      - {series: 'turnwise_refusals_total{instance="b", reason="expired"}', values: 0+2x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: TurnwiseCoordinatorFull
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, reason: too_many_rooms}
            exp_annotations: {summary: "a is turning people away: too_many_rooms."}
      - eval_time: 20m
        alertname: TurnwiseBadInvites
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a keeps being shown bad invites. Its log has the addresses.}

  - name: speech that is broken or late is reported, and silence is not
    interval: 1m
    input_series:
      - {series: 'turnwise_node_frames_played_total{instance="a", speaker="lima"}', values: 0+900x10}
      - {series: 'turnwise_node_frames_concealed_total{instance="a", speaker="lima"}', values: 0+100x10}
      - {series: 'turnwise_node_frames_played_total{instance="b", speaker="lima"}', values: 0+960x10}
      - {series: 'turnwise_node_frames_concealed_total{instance="b", speaker="lima"}', values: 0+40x10}
      - {series: 'turnwise_node_frames_played_total{instance="b", speaker="oslo"}', values: 50x10}
      - {series: 'turnwise_node_frames_concealed_total{instance="b", speaker="oslo"}', values: 50x10}
      - {series: 'turnwise_node_mouth_to_ear_delay_seconds{instance="a", speaker="lima"}', values: 0.5x10}
      - {series: 'turnwise_node_mouth_to_ear_delay_seconds{instance="b", speaker="lima"}', values: 0.3x10}
    alert_rule_test:
      - eval_time: 10m
        alertname: TurnwiseSpeechConcealed
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, speaker: lima}
            exp_annotations: {summary: a misses 10% of what lima says.}
      - eval_time: 10m
        alertname: TurnwiseDelayHigh
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, speaker: lima}
            exp_annotations: {summary: a hears lima 500ms late.}

  - interval: 1m
    input_series:
      - {series: 'turnwise_relay_coordinators{instance="lima"}', values: 1 0x15}
      - {series: 'turnwise_relay_rooms{instance="lima"}', values: 200x16}
      - {series: 'turnwise_relay_max_rooms{instance="lima"}', values: 200x16}
    alert_rule_test:
      - {eval_time: 2m, alertname: TurnwiseRelayUnenrolled}
      - eval_time: 4m
        alertname: TurnwiseRelayUnenrolled
        exp_alerts:
          - exp_labels: {severity: warning, instance: lima}
            exp_annotations: {summary: "lima is enrolled with no coordinator, and gets no new rooms or guests."}
      - eval_time: 12m
        alertname: TurnwiseRelayFull
        exp_alerts:
          - exp_labels: {severity: warning, instance: lima}
            exp_annotations: {summary: lima has as many rooms as it may.}
