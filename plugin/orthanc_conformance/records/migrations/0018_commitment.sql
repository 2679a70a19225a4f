-- These are Orthanc's Storage Commitment jobs whose request has been put into the outbox. A row
-- outlives the report, because Orthanc may start the same job again after a crash.
CREATE TABLE commitment_jobs (
    job TEXT PRIMARY KEY,
    received DOUBLE PRECISION NOT NULL
);
CREATE INDEX commitment_jobs_by_age ON commitment_jobs (received);
