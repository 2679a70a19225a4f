-- Why the object is not stored under its UID: 'dropped', 'refused' or 'overwritten'.
ALTER TABLE reused_uids ADD COLUMN cause TEXT NOT NULL DEFAULT 'dropped';

-- Storage Commitment asks for each reference whether the quarantine has an object with its UID.
CREATE INDEX quarantine_listing_by_uid ON quarantine_listing (sop_instance_uid);
