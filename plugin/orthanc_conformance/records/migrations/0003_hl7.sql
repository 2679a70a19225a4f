-- The HL7 messages that were accepted, so that a re-sent one changes nothing.
CREATE TABLE hl7_messages (
    fingerprint TEXT PRIMARY KEY,
    received DOUBLE PRECISION NOT NULL
);
CREATE INDEX hl7_messages_by_age ON hl7_messages (received);
