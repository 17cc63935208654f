# promtool test rules alerts_test.yml. Site a has the trouble in each test, and site b does not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: GatewayDown
    interval: 1m
    input_series:
      - {series: 'up{instance="a", job="microgrid-gateway"}', values: '1 0x9'}
      - {series: 'up{instance="b", job="microgrid-gateway"}', values: '1 0 1x8'}
    alert_rule_test:
      - {alertname: GatewayDown, eval_time: 2m, exp_alerts: []}
      - alertname: GatewayDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: a, job: microgrid-gateway, severity: critical}
            exp_annotations: {summary: "a cannot be scraped."}

  - name: ControlCycleStalled
    interval: 1m
    input_series:
      - {series: 'microgrid_cycle_age_seconds{instance="a"}', values: '3+60x5'}
      - {series: 'microgrid_cycle_age_seconds{instance="b"}', values: '3x5'}
    alert_rule_test:
      - {alertname: ControlCycleStalled, eval_time: 1m, exp_alerts: []}
      - alertname: ControlCycleStalled
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "a has stopped renewing its setpoints."}

  - name: BatteryStandingBy
    interval: 1m
    input_series:
      - {series: 'microgrid_schedule_valid{instance="a"}', values: '0x15'}
      - {series: 'microgrid_schedule_valid{instance="b"}', values: '0x15'}
      - {series: 'microgrid_mode{instance="a", mode="observe"}', values: '0x15'}
      - {series: 'microgrid_mode{instance="b", mode="observe"}', values: '1x15'}
    alert_rule_test:
      - {alertname: BatteryStandingBy, eval_time: 9m, exp_alerts: []}
      - alertname: BatteryStandingBy
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "The flag of a is 0. Its HMI says why."}

  - name: ControlDegraded
    interval: 1m
    input_series:
      - {series: 'microgrid_degraded{instance="a", part="ESS2", lost="battery"}', values: '1x20'}
      - {series: 'microgrid_degraded{instance="b", part="ESS2", lost="service"}', values: '1x20'}
      - {series: 'microgrid_degraded{instance="b", part="PV1", lost="reading"}', values: '1x9 0x10'}
    alert_rule_test:
      - {alertname: ControlDegraded, eval_time: 14m, exp_alerts: []}
      - alertname: ControlDegraded
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, part: ESS2, lost: battery, severity: warning}
            exp_annotations: {summary: "Control at a is degraded: ESS2, battery. Its HMI says why."}

  - name: GridOutage
    interval: 1m
    input_series:
      - {series: 'microgrid_islanded{instance="a"}', values: '0 1'}
      - {series: 'microgrid_islanded{instance="b"}', values: '0 0'}
    alert_rule_test:
      - {alertname: GridOutage, eval_time: 0m, exp_alerts: []}
      - alertname: GridOutage
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "The utility breaker at a is open."}

  - name: ContractExceeded
    interval: 1m
    input_series:
      - {series: 'microgrid_utility_month_peak_watts{instance="a"}', values: '100 101'}
      - {series: 'microgrid_utility_month_peak_watts{instance="b"}', values: '100 101'}
      - {series: 'microgrid_utility_contract_watts{instance="a"}', values: '100 100'}
      - {series: 'microgrid_utility_contract_watts{instance="b"}', values: '200 200'}
    alert_rule_test:
      - {alertname: ContractExceeded, eval_time: 0m, exp_alerts: []}
      - alertname: ContractExceeded
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "A quarter-hour at a has exceeded the contracted power this month."}

  - name: DeviceDown
    interval: 1m
    input_series:
      - {series: 'microgrid_device_up{instance="a", device="pcs"}', values: '0x9'}
      - {series: 'microgrid_device_up{instance="b", device="pcs"}', values: '0 0 1x7'}
      - {series: 'microgrid_device_up{instance="a", device="solar"}', values: '0x9'}
      - {series: 'microgrid_device_asleep{instance="a", device="solar"}', values: '1x9'}
      - {series: 'microgrid_device_asleep{instance="a", device="pcs"}', values: '0x9'}
    alert_rule_test:
      - {alertname: DeviceDown, eval_time: 4m, exp_alerts: []}
      - alertname: DeviceDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, device: pcs, severity: warning}
            exp_annotations: {summary: "a cannot reach pcs."}

  - name: SolvesFailing
    interval: 1m
    input_series:
      - {series: 'microgrid_solves_total{instance="a", stage="hour_ahead", outcome="failed"}', values: '0x30 1x4 2x9'}
      - {series: 'microgrid_solves_total{instance="b", stage="hour_ahead", outcome="failed"}', values: '0x30 1x14'}
    alert_rule_test:
      - {alertname: SolvesFailing, eval_time: 35m, exp_alerts: []}
      - alertname: SolvesFailing
        eval_time: 37m
        exp_alerts:
          - exp_labels: {instance: a, stage: hour_ahead, severity: warning}
            exp_annotations: {summary: "The hour_ahead stage of a keeps failing."}

  - name: WarningStanding
    interval: 1m
    input_series:
      - {series: 'microgrid_alarms_active{instance="a", severity="warning"}', values: '1x20'}
      - {series: 'microgrid_alarms_active{instance="b", severity="warning"}', values: '1x9 0x10'}
    alert_rule_test:
      - {alertname: WarningStanding, eval_time: 14m, exp_alerts: []}
      - alertname: WarningStanding
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a has a warning, such as a store that cannot be written."}

  - name: CertificateExpiring
    interval: 1m
    input_series:
      - {series: 'microgrid_certificate_expiry_timestamp_seconds{instance="a", name="scada"}', values: '2592090x5'}
      - {series: 'microgrid_certificate_expiry_timestamp_seconds{instance="b", name="scada"}', values: '9000000x5'}
    alert_rule_test:
      - {alertname: CertificateExpiring, eval_time: 1m, exp_alerts: []}
      - alertname: CertificateExpiring
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: a, name: scada, severity: warning}
            exp_annotations: {summary: "The certificate scada at a expires within 30 days."}

  - name: RevocationListExpiring
    interval: 1m
    input_series:
      - series: 'microgrid_certificate_expiry_timestamp_seconds{instance="a", name="ca", owner="revocation list"}'
        values: '259290x5'
    alert_rule_test:
      - {alertname: CertificateExpiring, eval_time: 2m, exp_alerts: []}
      - {alertname: RevocationListExpiring, eval_time: 1m, exp_alerts: []}
      - alertname: RevocationListExpiring
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: a, name: ca, owner: revocation list, severity: warning}
            exp_annotations: {summary: "The revocation list of ca at a expires within 3 days."}
