"""This package answers Storage Commitment requests, and commits only safely stored instances.

Orthanc receives a request and starts a job for it. `takeover.py` puts the request into the outbox
and stops that job. `dispatcher.py` gives each device a `ReportSender`, which connects to the
device, has the `CommitmentGuard` check the references, and sends the report.
"""
