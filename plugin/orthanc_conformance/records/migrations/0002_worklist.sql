-- One row for each Scheduled Procedure Step. Rows from the folder and from the upstream SCP
-- are copies, so that lists, the hot lab and the dose check treat all sources alike.
CREATE TABLE worklist_items (
    id TEXT PRIMARY KEY,
    source TEXT NOT NULL,
    withdrawn BIGINT NOT NULL,          -- 1 once the folder or the upstream SCP has dropped it
    relevant DOUBLE PRECISION NOT NULL, -- the later of its start and its last change
    state TEXT NOT NULL,                -- as ordered: worklist_steps overrides it
    start_date TEXT NOT NULL,           -- YYYYMMDD, in the site's time zone
    start_time TEXT NOT NULL,
    stations TEXT NOT NULL,             -- upper case, each AE title between backslashes
    modality TEXT NOT NULL,
    patient_name TEXT NOT NULL,         -- case folded
    patient_id TEXT NOT NULL,
    issuer TEXT NOT NULL,
    accession TEXT NOT NULL,
    placer TEXT NOT NULL,
    filler TEXT NOT NULL,
    study_uid TEXT NOT NULL,
    step_id TEXT NOT NULL,
    tags TEXT NOT NULL                  -- JSON, by keyword
);
CREATE INDEX worklist_by_start ON worklist_items (start_date, stations, modality);
CREATE INDEX worklist_by_patient ON worklist_items (patient_id);
CREATE INDEX worklist_by_accession ON worklist_items (accession);
CREATE INDEX worklist_by_placer ON worklist_items (placer);
CREATE INDEX worklist_by_filler ON worklist_items (filler);
CREATE INDEX worklist_by_study ON worklist_items (study_uid, step_id);
CREATE INDEX worklist_by_age ON worklist_items (relevant);

-- What modalities and the hot lab add is kept apart, where no new version of an order reaches it.
CREATE TABLE worklist_steps (
    study_uid TEXT NOT NULL,
    step_id TEXT NOT NULL,
    state TEXT NOT NULL,
    changed DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (study_uid, step_id)
);

CREATE TABLE worklist_hot_lab (
    accession TEXT NOT NULL,
    step_id TEXT NOT NULL,              -- empty for all steps of the order
    study_uid TEXT NOT NULL,
    patient_id TEXT NOT NULL,
    changed DOUBLE PRECISION NOT NULL,
    entry TEXT NOT NULL,                -- JSON
    PRIMARY KEY (accession, study_uid, step_id)
);

-- The version of each file that worklist_items holds, so that a restart need not read them all.
CREATE TABLE worklist_files (
    name TEXT PRIMARY KEY,
    version TEXT NOT NULL,
    items TEXT NOT NULL                 -- their ids, separated by spaces
);
