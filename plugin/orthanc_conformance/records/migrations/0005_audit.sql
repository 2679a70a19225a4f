-- The latest audit of the archive: one row at most. Its counts are in device_totals.
CREATE TABLE audit (
    turn TEXT NOT NULL,             -- new with each start and resume; only its holder may write
    state TEXT NOT NULL,
    reason TEXT NOT NULL,
    started DOUBLE PRECISION NOT NULL,
    updated DOUBLE PRECISION NOT NULL,
    total BIGINT NOT NULL,
    checked BIGINT NOT NULL,
    with_findings BIGINT NOT NULL,
    unchecked BIGINT NOT NULL,
    last_study TEXT NOT NULL,       -- Orthanc's ids: where to go on from
    last_instance TEXT NOT NULL
);

-- The list of devices sums years of totals from the first, and takes its trends from the second.
CREATE INDEX device_totals_to_sum
    ON device_totals (source, device, rule, day, objects, repaired, refused);
CREATE INDEX device_totals_by_day ON device_totals (source, day);
