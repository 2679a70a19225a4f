-- A fault is a rule that a device breaks at one attribute. device_totals has the rule's days.
CREATE TABLE device_faults (
    source TEXT NOT NULL,
    device TEXT NOT NULL,
    rule TEXT NOT NULL,
    attribute TEXT NOT NULL,        -- a keyword or a tag; empty for the object as a whole
    objects BIGINT NOT NULL,
    repaired BIGINT NOT NULL,
    refused BIGINT NOT NULL,
    first_seen TEXT NOT NULL,       -- YYYY-MM-DD, UTC
    last_seen TEXT NOT NULL,
    example_instance TEXT NOT NULL,
    example_path TEXT NOT NULL,
    software_before TEXT NOT NULL,  -- Software Versions, around the fault's first object
    software_after TEXT NOT NULL,
    state TEXT NOT NULL,            -- what it is until it is accepted
    accepted DOUBLE PRECISION,
    accepted_by TEXT NOT NULL DEFAULT '',
    reason TEXT NOT NULL DEFAULT '',
    PRIMARY KEY (source, device, rule, attribute)
);
CREATE INDEX device_faults_open ON device_faults (source, state, last_seen, device)
    WHERE accepted IS NULL;

-- Since when a device's faults have been counted by attribute. Times are 0 until they happen.
CREATE TABLE watched_devices (
    device TEXT PRIMARY KEY,
    since DOUBLE PRECISION NOT NULL,
    reviewed DOUBLE PRECISION NOT NULL,
    software TEXT NOT NULL,
    earlier_software TEXT NOT NULL,
    software_changed DOUBLE PRECISION NOT NULL
);

-- A rule that an upgrade or the site has just added finds old faults, not new ones.
CREATE TABLE watched_rules (rule TEXT PRIMARY KEY, since DOUBLE PRECISION NOT NULL);

-- The days of device_totals added up, so that the list of devices is as quick after years.
CREATE TABLE device_sums (
    source TEXT NOT NULL,
    device TEXT NOT NULL,
    rule TEXT NOT NULL,
    objects BIGINT NOT NULL,
    repaired BIGINT NOT NULL,
    refused BIGINT NOT NULL,
    first_seen TEXT NOT NULL,
    last_seen TEXT NOT NULL,
    PRIMARY KEY (source, device, rule)
);
INSERT INTO device_sums
    SELECT source, device, rule, sum(objects), sum(repaired), sum(refused), min(day), max(day)
    FROM device_totals GROUP BY source, device, rule;
DROP INDEX device_totals_to_sum;
DROP INDEX device_totals_by_day;
