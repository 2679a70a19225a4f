CREATE TABLE performed_steps (
    uid TEXT PRIMARY KEY,
    status TEXT NOT NULL,
    timed_out BIGINT NOT NULL,          -- 1 while a step in progress counts as abandoned
    item_state TEXT NOT NULL,           -- what this step makes of its worklist items
    calling_aet TEXT NOT NULL,
    created DOUBLE PRECISION NOT NULL,
    changed DOUBLE PRECISION NOT NULL,
    tags TEXT NOT NULL,                 -- JSON, by keyword
    findings TEXT NOT NULL              -- JSON
);
CREATE INDEX performed_by_creation ON performed_steps (created, uid);
CREATE INDEX performed_by_change ON performed_steps (changed);

-- The scheduled steps that each one performs. An unscheduled step has an empty step_id.
CREATE TABLE performed_references (
    uid TEXT NOT NULL REFERENCES performed_steps ON DELETE CASCADE,
    study_uid TEXT NOT NULL,
    step_id TEXT NOT NULL,
    accession TEXT NOT NULL,
    PRIMARY KEY (uid, study_uid, step_id)
);
CREATE INDEX performed_by_study ON performed_references (study_uid, step_id);
CREATE INDEX performed_by_accession ON performed_references (accession);

-- The series that the dose check has judged, so that a restart or another node does not repeat it.
CREATE TABLE dose_checks (
    series_uid TEXT PRIMARY KEY,
    instance TEXT NOT NULL,             -- Orthanc's id of the instance that was compared
    checked DOUBLE PRECISION NOT NULL
);
CREATE INDEX dose_checks_by_age ON dose_checks (checked);
