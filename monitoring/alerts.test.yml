# Each test lists every alert that fires before, during and after the problem that it simulates.
rule_files: [alerts.yml]
tests:
  - name: A scrape that fails for five minutes
    interval: 1m
    input_series:
      - series: up{job="orthanc-conformance"}
        values: 1 0 1x7 0x10 1x10
    promql_expr_test:
      - { eval_time: 12m, expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})' }
      - { eval_time: 16m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceDown"}' }] }
      - { eval_time: 25m, expr: *firing }

  - name: A job that is missing altogether
    interval: 1m
    promql_expr_test:
      - { eval_time: 6m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceDown"}' }] }

  - name: A feature that does not work
    interval: 1m
    input_series:
      - &up { series: 'up{job="orthanc-conformance"}', values: 1x200 }
      - series: orthanc_conformance_feature_active{feature="a"}
        values: 1x9 0x20 1x20
      - series: orthanc_conformance_feature_active{feature="b"}
        values: 1x50
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 16m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceFeatureInactive"}' }] }
      - { eval_time: 35m, expr: *firing }

  - name: One internal error
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_internal_errors_total{component="rule"}
        values: 0x9 1x190
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceInternalErrors"}' }] }
      - { eval_time: 30m, expr: *firing }

  - name: A database that is away for longer than a restart
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_records_up
        values: 1x7 0 1 0x20 1x20
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 13m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceRecordsDown"}' }] }
      - { eval_time: 35m, expr: *firing }

  - name: One refusal with a copy
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_refusals_total{quarantine="kept"}
        values: 0x9 1x190
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceObjectsRefused"}' }] }
      - { eval_time: 30m, expr: *firing }

  - name: One refusal without a copy
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_refusals_total{quarantine="full"}
        values: 0x9 1x190
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceObjectsRefused"}' },
          { value: 1, labels: '{alertname="ConformanceRefusedObjectNotKept"}' }] }
      - { eval_time: 30m, expr: *firing }

  - name: A quarantine over 80% full
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_quarantine_bytes
        values: 80x9 81x20 0x20
      - series: orthanc_conformance_quarantine_limit_bytes
        values: 100x50
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 16m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceQuarantineFilling"}' }] }
      - { eval_time: 35m, expr: *firing }

  - name: An object older than three days
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_quarantine_oldest_age_seconds
        values: 259200x9 259260x20 0x20
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceQuarantineNeglected"}' }] }
      - { eval_time: 35m, expr: *firing }

  - name: An unknown reference among committed ones
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_commitment_references_total{result="committed"}
        values: 0+5x200
      - series: orthanc_conformance_commitment_references_total{result="unknown"}
        values: 0x9 1x190
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceCommitmentFailed"}' }] }
      - { eval_time: 30m, expr: *firing }

  - name: A damaged file
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_commitment_references_total{result="damaged"}
        values: 0x9 1x190
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceStoredFileDamaged"}' }] }
      - { eval_time: 30m, expr: *firing }

  - name: One HL7 error among accepted messages
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_hl7_messages_total{result="accepted"}
        values: 0+5x200
      - series: orthanc_conformance_hl7_messages_total{result="error"}
        values: 0x9 1x190
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceHl7Errors"}' }] }
      - { eval_time: 30m, expr: *firing }

  - name: An upstream SCP that only fails
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_upstream_queries_total{result="answered"}
        values: 0+1x9 9x30 10+1x10
      - series: orthanc_conformance_upstream_queries_total{result="failed"}
        values: 0+1x50
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 30m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceUpstreamDown"}' }] }
      - { eval_time: 45m, expr: *firing }

  - name: A failed worklist query among empty ones
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_worklist_queries_total{result="empty"}
        values: 0+5x200
      - series: orthanc_conformance_worklist_queries_total{result="failed"}
        values: 0x9 1x190
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceWorklistFailing"}' }] }
      - { eval_time: 30m, expr: *firing }

  - name: A name that does not fit the character set
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_worklist_unencodable_answers_total
        values: 0x9 1x190
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceWorklistTextUnencodable"}' }] }
      - { eval_time: 30m, expr: *firing }

  - name: A failed MPPS request among refused ones
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_mpps_requests_total{result="refused"}
        values: 0+5x200
      - series: orthanc_conformance_mpps_requests_total{result="failed"}
        values: 0x9 1x190
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceMppsFailing"}' }] }
      - { eval_time: 30m, expr: *firing }

  - name: A message that is set aside, then an outage of the RIS that fills the outbox
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_outbox_messages{destination="RIS",state="set_aside"}
        values: 0x4 1x4 0x190
      - series: orthanc_conformance_outbox_oldest_age_seconds{destination="RIS"}
        values: 0x19 0+60x19 0x160
      - series: orthanc_conformance_outbox_results_total{destination="RIS",result="dropped"}
        values: 0x59 2x140
    promql_expr_test:
      - { eval_time: 4m, expr: *firing }
      - { eval_time: 7m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceRisNotTold"}' }] }
      - { eval_time: 30m, expr: *firing }
      - { eval_time: 38m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceRisNotTold"}' }] }
      - { eval_time: 61m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceOutboxFull"}' }] }
      - { eval_time: 80m, expr: *firing }

  - name: A commitment report waits for a device that is switched off, and is then delivered
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_commitment_oldest_report_age_seconds
        values: 0x9 0+60x29 0x160
    promql_expr_test:
      - { eval_time: 24m, expr: *firing }
      - { eval_time: 28m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceCommitmentReportWaiting"}' }] }
      - { eval_time: 42m, expr: *firing }

  - name: A dose mismatch among series without an order
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_dose_checks_total{result="no_order"}
        values: 0+5x200
      - series: orthanc_conformance_dose_checks_total{result="mismatch"}
        values: 0x9 1x190
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceDoseMismatch"}' }] }
      - { eval_time: 75m, expr: *firing }

  - name: A known device has a fault that it never showed before
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_new_faults{device="a",name="CT1",software_before="1",software_after="2"}
        values: _x10 1x9 stale
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceNewFault"}' }] }
      - { eval_time: 30m, expr: *firing }

  - name: A series may be filed under the wrong patient
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_identity_checks_total{result="conflict"}
        values: 0x9 1x190
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceWrongPatient"}' }] }
      - { eval_time: 75m, expr: *firing }

  - name: Another object came under a stored SOP Instance UID
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_reused_uids_waiting
        values: 0x9 1x9 0x30
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceUidReused"}' }] }
      - { eval_time: 30m, expr: *firing }

  - name: Storage Commitment could not read a stored file
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_commitment_references_total{result="unverifiable"}
        values: 0x9 1x190
    promql_expr_test:
      - { eval_time: 9m, expr: *firing }
      - { eval_time: 11m, expr: *firing, exp_samples: [
          { value: 1, labels: '{alertname="ConformanceStoredFileUnverifiable"}' }] }
      - { eval_time: 30m, expr: *firing }

  - name: A restart of Orthanc is no new event
    interval: 1m
    input_series:
      - *up
      - series: orthanc_conformance_refusals_total{quarantine="kept"}
        values: 7x9 0x20
    promql_expr_test:
      - { eval_time: 11m, expr: *firing }
