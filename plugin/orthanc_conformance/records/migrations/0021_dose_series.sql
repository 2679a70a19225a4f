-- One row for each series that the dose check has checked. A copy that Orthanc makes of a series
-- finds its order and its verdict here, even if the series itself has been deleted by then.
CREATE TABLE dose_series (
    id TEXT PRIMARY KEY,                -- the same as in the table reviews
    study_uid TEXT NOT NULL,
    accession TEXT NOT NULL,
    patient_id TEXT NOT NULL,
    acquisition TEXT NOT NULL,          -- the same in a series and in its copies
    facts TEXT NOT NULL,                -- JSON
    result TEXT NOT NULL,
    findings TEXT NOT NULL,             -- JSON
    original TEXT NOT NULL,             -- the id of the series that the device sent
    original_study_uid TEXT NOT NULL,
    original_accession TEXT NOT NULL,
    received DOUBLE PRECISION NOT NULL, -- when the original was received
    deleted DOUBLE PRECISION            -- since when the series is known to be deleted
);
CREATE INDEX dose_series_by_acquisition ON dose_series (acquisition);
CREATE INDEX dose_series_by_patient ON dose_series (patient_id);
CREATE INDEX dose_copies_by_study_uid ON dose_series (original_study_uid) WHERE id <> original;
CREATE INDEX dose_copies_by_accession ON dose_series (original_accession) WHERE id <> original;
