# Prometheus alerts for the plugin. docs/reference/monitoring.md describes them.
# To test them, run: promtool test rules alerts.test.yml
groups:
  - name: orthanc-conformance
    rules:
      - alert: ConformanceDown
        expr: up{job="orthanc-conformance"} == 0 or absent(up{job="orthanc-conformance"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Prometheus cannot read the plugin's metrics.
          action: >-
            Check that Orthanc is running, that its log shows no start-up error, and that Prometheus
            has the right password.

      - alert: ConformanceFeatureInactive
        expr: orthanc_conformance_feature_active == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The feature {{ $labels.feature }} is switched on but does not work.
          action: >-
            Read the reason at /conformance/status. Then remove the cause, or switch the feature
            off.

      - alert: ConformanceInternalErrors
        expr: |
          sum by (job, instance, component) (
            increase(orthanc_conformance_internal_errors_total[15m])
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: The plugin failed in its {{ $labels.component }} component.
          action: >-
            Find the error in Orthanc's log. If the disk and the database are working, report the
            error as a bug.

      - alert: ConformanceRecordsDown
        expr: orthanc_conformance_records_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The plugin's database does not answer.
          action: >-
            Check the free space and the permissions of DataDirectory, or check the PostgreSQL
            server. Orthanc still stores images, but the quarantine, the worklist and MPPS do not
            work.

      - alert: ConformanceObjectsRefused
        expr: sum by (job, instance) (increase(orthanc_conformance_refusals_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: The plugin has refused objects.
          action: >-
            Open Quarantine on the page, and release the objects that clinicians need. Then have the
            device corrected, or exempt the device in Overrides.

      - alert: ConformanceRefusedObjectNotKept
        expr: |
          sum by (job, instance, quarantine) (
            increase(orthanc_conformance_refusals_total{quarantine!="kept"}[15m])
          ) > 0
        labels: { severity: critical }
        annotations:
          summary: >-
            The plugin has refused objects, and could not keep a copy in quarantine
            ({{ $labels.quarantine }}).
          action: >-
            The sender has the only copy of these objects. Make room in the quarantine or repair its
            disk. Then have the sender send the objects again. Orthanc's log names them.

      - alert: ConformanceQuarantineFilling
        expr: |
          orthanc_conformance_quarantine_bytes / orthanc_conformance_quarantine_limit_bytes > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The quarantine is {{ $value | humanizePercentage }} full.
          action: Release or delete objects in the quarantine, or raise Quarantine.MaximumSizeMb.

      - alert: ConformanceQuarantineNeglected
        expr: orthanc_conformance_quarantine_oldest_age_seconds > 3 * 24 * 3600
        labels: { severity: warning }
        annotations:
          summary: An object has been in quarantine for over three days.
          action: >-
            The object is missing from its study. Release the object, or delete it if a corrected
            copy has arrived.

      - alert: ConformanceCommitmentFailed
        expr: |
          sum by (job, instance, result) (
            increase(orthanc_conformance_commitment_references_total{result!~"committed|damaged|unverifiable|reused"}[15m])
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: Storage Commitment failed for some instances ({{ $labels.result }}).
          action: >-
            Find in Orthanc's log which device asked for the commitment. Have that device send the
            instances again before it deletes its own copies.

      - alert: ConformanceCommitmentReportWaiting
        expr: max by (job) (orthanc_conformance_commitment_oldest_report_age_seconds) > 900
        labels: { severity: warning }
        annotations:
          summary: A Storage Commitment report has waited for its device for over 15 minutes.
          action: >-
            Open the Outbox on the page to see which device it is, and why. Switch the device on, or
            correct its entry in DicomModalities. The plugin gives a report up after seven days.

      - alert: ConformanceStoredFileDamaged
        expr: |
          sum by (job, instance) (
            increase(orthanc_conformance_commitment_references_total{result="damaged"}[15m])
          ) > 0
        labels: { severity: critical }
        annotations:
          summary: A stored file failed its check during Storage Commitment.
          action: >-
            Check Orthanc's storage now. The log names the file. Restore the file from a backup, or
            have the modality send the object again. The copy that the modality sends again will
            wait in quarantine.

      - alert: ConformanceHl7Errors
        expr: |
          sum by (job, instance, result) (
            increase(orthanc_conformance_hl7_messages_total{result!="accepted"}[15m])
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: The plugin did not accept some HL7 messages ({{ $labels.result }}).
          action: >-
            Orders may be missing from the worklist. Open the Journal on the page to see why.
            Correct the sending system or the HL7 mapping, and then apply the messages again.

      - alert: ConformanceUpstreamDown
        expr: |
          sum by (job, instance) (
            increase(orthanc_conformance_upstream_queries_total{result="failed"}[15m])
          ) > 0
          unless
          sum by (job, instance) (
            increase(orthanc_conformance_upstream_queries_total{result="answered"}[15m])
          ) > 0
        labels: { severity: critical }
        annotations:
          summary: Every query to the upstream worklist SCP in the last 15 minutes has failed.
          action: The modalities get no worklist. Check the RIS and the network connection to it.

      - alert: ConformanceWorklistFailing
        expr: |
          sum by (job, instance) (
            increase(orthanc_conformance_worklist_queries_total{result="failed"}[15m])
          ) > 0
        labels: { severity: critical }
        annotations:
          summary: Worklist queries have failed.
          action: >-
            Read the cause in Orthanc's log. The cause is usually the plugin's database or the
            upstream worklist SCP.

      - alert: ConformanceWorklistTextUnencodable
        expr: |
          sum by (job, instance) (
            increase(orthanc_conformance_worklist_unencodable_answers_total[15m])
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: A worklist answer had characters that its character set cannot encode.
          action: >-
            Set Orthanc's DefaultEncoding to Utf8. If the modality queries the MPPS port, give it a
            character set that can encode the text.

      - alert: ConformanceMppsFailing
        expr: |
          sum by (job, instance) (
            increase(orthanc_conformance_mpps_requests_total{result="failed"}[15m])
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: The plugin could not record some MPPS requests.
          action: Finished exams may stay on the worklist. Read the cause in Orthanc's log.

      - alert: ConformanceRisNotTold
        expr: |
          max by (job, destination) (orthanc_conformance_outbox_messages{state="set_aside"}) > 0
          or max by (job, destination) (orthanc_conformance_outbox_oldest_age_seconds) > 900
        labels: { severity: warning }
        annotations:
          summary: >-
            A message for the RIS has waited for over 15 minutes, or the plugin has set it aside and
            no longer tries to send it.
          action: >-
            Open the Outbox on the page to see why. Remove the cause, and then send the message
            again.

      - alert: ConformanceOutboxFull
        expr: |
          sum by (job, destination) (
            increase(orthanc_conformance_outbox_results_total{result="dropped"}[15m])
          ) > 0
        labels: { severity: critical }
        annotations:
          summary: The outbox is full, and the plugin is dropping the oldest messages for the RIS.
          action: >-
            Make the destination reachable again, or raise its MaxMessages. The RIS will never get
            the dropped messages, so close the oldest exams in the RIS by hand.

      - alert: ConformanceDoseMismatch
        expr: |
          sum by (job, instance) (
            increase(orthanc_conformance_dose_checks_total{result="mismatch"}[1h])
          ) > 0
        labels: { severity: critical }
        annotations:
          summary: >-
            A PET or NM series disagrees with its order, or with the values that the hot lab
            entered.
          action: >-
            The SUVs of the series may be wrong. Find the study on the page, and tell nuclear
            medicine before a physician reads the study.

      - alert: ConformanceNewFault
        expr: |
          max by (job, device, name, software_before, software_after) (
            orthanc_conformance_new_faults
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.name }} has a fault that it never showed before. Its Software Versions were
            {{ $labels.software_before }} before, and are {{ $labels.software_after }} now.
          action: >-
            Ask whether the device was serviced. Open New faults on the page. Then tell the vendor,
            switch a repair on, or accept the fault.

      - alert: ConformanceWrongPatient
        expr: |
          sum by (job, instance) (
            increase(orthanc_conformance_identity_checks_total{result="conflict"}[1h])
          ) > 0
        labels: { severity: critical }
        annotations:
          summary: A series may be filed under the wrong patient.
          action: >-
            Open the study from the Overview on the page, and compare the two sets of patient
            details that it shows. Correct the study before a physician reads it.

      - alert: ConformanceUidReused
        expr: |
          max by (job) (orthanc_conformance_reused_uids_waiting) > 0
          or sum by (job) (
            increase(orthanc_conformance_reused_uids_total{quarantine!="kept"}[15m])
          ) > 0
        labels: { severity: critical }
        annotations:
          summary: A device sent a different object under a SOP Instance UID that is already stored.
          action: >-
            Open Quarantine on the page, and either release the object under a new UID or delete it.
            If the quarantine could not keep a copy, the device has the only copy. Tell the device's
            vendor.

      - alert: ConformanceStoredFileUnverifiable
        expr: |
          sum by (job, instance) (
            increase(orthanc_conformance_commitment_references_total{result="unverifiable"}[15m])
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: Storage Commitment could not read a stored file.
          action: >-
            Check that Orthanc's storage is reachable and that StoreDicom is on. The file may be
            intact, so do not delete the instance. Have the modality ask for commitment again.
