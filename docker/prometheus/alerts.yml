groups:
  - name: microgrid-gateway
    rules:
      - alert: GatewayDown
        expr: up{job="microgrid-gateway"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: ControlCycleStalled
        expr: microgrid_cycle_age_seconds > 120
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has stopped renewing its setpoints."

      - alert: BatteryStandingBy
        expr: microgrid_schedule_valid == 0 unless on (instance) microgrid_mode{mode="observe"} == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The flag of {{ $labels.instance }} is 0. Its HMI says why."

      - alert: ControlDegraded
        expr: microgrid_degraded{lost!="service"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Control at {{ $labels.instance }} is degraded: {{ $labels.part }}, {{ $labels.lost }}. Its HMI says why."

      - alert: GridOutage
        expr: microgrid_islanded == 1
        labels: {severity: critical}
        annotations:
          summary: "The utility breaker at {{ $labels.instance }} is open."

      - alert: ContractExceeded
        expr: microgrid_utility_month_peak_watts > microgrid_utility_contract_watts
        labels: {severity: warning}
        annotations:
          summary: "A quarter-hour at {{ $labels.instance }} has exceeded the contracted power this month."

      - alert: DeviceDown
        expr: microgrid_device_up == 0 unless on (instance, device) microgrid_device_asleep == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $labels.device }}."

      - alert: SolvesFailing
        expr: sum by (instance, stage) (increase(microgrid_solves_total{outcome="failed"}[30m])) > 1.5
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.stage }} stage of {{ $labels.instance }} keeps failing."

      - alert: WarningStanding
        expr: microgrid_alarms_active{severity="warning"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a warning, such as a store that cannot be written."

      - alert: CertificateExpiring
        expr: microgrid_certificate_expiry_timestamp_seconds{owner!="revocation list"} - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate {{ $labels.name }} at {{ $labels.instance }} expires within 30 days."

      - alert: RevocationListExpiring
        expr: microgrid_certificate_expiry_timestamp_seconds{owner="revocation list"} - time() < 3 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The revocation list of {{ $labels.name }} at {{ $labels.instance }} expires within 3 days."
