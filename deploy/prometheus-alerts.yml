# Example alert rules. List this file under `rule_files`, and scrape the daemon as the job "wellmpc".
# The thresholds are starting points: set them from your own field's history.
groups:
  - name: wellmpc
    rules:
      - alert: WellmpcDown
        expr: up{job="wellmpc"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Check that the PLC's own control has taken over."

      - alert: WellmpcUnhealthy
        expr: wellmpc_healthy == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The control loop of {{ $labels.instance }} is not healthy. /healthz says why."

      - alert: WellmpcNotInControl
        expr: wellmpc_requested_mode{mode="auto"} == 1 and wellmpc_mode{mode="auto"} == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is asked to be in control, and is not."

      - alert: WellmpcCycleOverdue
        expr: wellmpc_cycle_age_seconds > 2 * wellmpc_step_seconds unless on (job, instance) wellmpc_mode{mode="off"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has finished no cycle for {{ $value | humanizeDuration }}."

      - alert: WellmpcAlarm
        expr: wellmpc_alarm{severity="alarm"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has the alarm {{ $labels.kind }} {{ $labels.subject }}."

      - alert: WellmpcLimitsGivenUp
        expr: wellmpc_limits_given_up > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The plan of {{ $labels.instance }} cannot keep every limit. The page says which."

      - alert: WellmpcLinkUnsteady
        expr: increase(wellmpc_reconnections_total[1h]) > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing its link to the PLC."

      - alert: WellmpcPredictionPoor
        expr: abs(wellmpc_prediction_error_meters) > 0.5
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "The head in {{ $labels.well }} is mispredicted. Check its sensor, or fit the model again."

      - alert: WellmpcPumpWorn
        expr: wellmpc_pump_head_ratio < 0.9
        for: 1d
        labels: {severity: info}
        annotations:
          summary: "The pump in {{ $labels.well }} gives {{ $value | humanizePercentage }} of its catalogue head."
