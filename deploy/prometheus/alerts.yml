groups:
  - name: turnwise-coordinator
    rules:
      - alert: TurnwiseCoordinatorDown
        expr: up{job="turnwise-coordinator"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is down. Its calls go on, but nobody can join through it."

      - alert: TurnwiseRedisDown
        expr: turnwise_redis_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost Redis. No room can open or move."

      - alert: TurnwiseCoordinatorFull
        expr: increase(turnwise_refusals_total{reason=~"room_full|too_many_rooms|too_many_connections"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is turning people away: {{ $labels.reason }}."

      - alert: TurnwiseBadInvites
        expr: sum without (reason) (rate(turnwise_refusals_total{reason=~"invalid|expired|withdrawn"}[5m])) > 0.2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps being shown bad invites. Its log has the addresses."

  - name: turnwise-relay
    rules:
      - alert: TurnwiseRelayUnenrolled
        expr: turnwise_relay_coordinators == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is enrolled with no coordinator, and gets no new rooms or guests."

      - alert: TurnwiseRelayFull
        expr: turnwise_relay_rooms >= turnwise_relay_max_rooms
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has as many rooms as it may."

  - name: turnwise-node
    rules:
      # Scrape the nodes that should always run, such as relays. People's nodes come and go.
      - alert: TurnwiseNodeDown
        expr: up{job="turnwise-node"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is down."

      - alert: TurnwiseNodeUncoordinated
        expr: turnwise_node_coordinator_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its coordinator."

      - alert: TurnwiseSpeechConcealed
        expr: >
          rate(turnwise_node_frames_concealed_total[5m])
          / (rate(turnwise_node_frames_concealed_total[5m]) + rate(turnwise_node_frames_played_total[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} misses {{ $value | humanizePercentage }} of what {{ $labels.speaker }} says."

      # ITU-T G.114's limit for planning a network.
      - alert: TurnwiseDelayHigh
        expr: turnwise_node_mouth_to_ear_delay_seconds > 0.4 and rate(turnwise_node_frames_played_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} hears {{ $labels.speaker }} {{ $value | humanizeDuration }} late."
