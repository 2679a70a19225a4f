-- Times are seconds since 1970, UTC.

CREATE TABLE quarantine (
    id TEXT PRIMARY KEY,            -- a digest of the data set
    received DOUBLE PRECISION NOT NULL,
    last_received DOUBLE PRECISION NOT NULL,
    attempts BIGINT NOT NULL,
    size BIGINT NOT NULL,
    details TEXT NOT NULL           -- JSON: sender, identity, findings
);
CREATE INDEX quarantine_by_age ON quarantine (received, id);

-- One row, so that the cap costs the same however full the quarantine is.
CREATE TABLE quarantine_usage (objects BIGINT NOT NULL, size BIGINT NOT NULL);
INSERT INTO quarantine_usage VALUES (0, 0);

-- The objects themselves, when nodes share the database. A single node keeps files.
CREATE TABLE quarantine_chunks (
    id TEXT NOT NULL,
    number BIGINT NOT NULL,
    content BYTEA NOT NULL,
    PRIMARY KEY (id, number)
);

CREATE TABLE devices (
    id TEXT PRIMARY KEY,
    calling_aet TEXT NOT NULL,
    modality TEXT NOT NULL,
    manufacturer TEXT NOT NULL,
    model TEXT NOT NULL,
    station TEXT NOT NULL
);

-- The row with the empty rule counts all of a device's objects, faulty or not.
CREATE TABLE device_totals (
    source TEXT NOT NULL,           -- 'gate', or the audit that counted
    device TEXT NOT NULL,
    rule TEXT NOT NULL,
    day TEXT NOT NULL,              -- YYYY-MM-DD, UTC
    objects BIGINT NOT NULL,
    repaired BIGINT NOT NULL,
    refused BIGINT NOT NULL,
    example_instance TEXT NOT NULL, -- Orthanc's id; empty if none was stored
    example_path TEXT NOT NULL,
    PRIMARY KEY (source, device, rule, day)
);
