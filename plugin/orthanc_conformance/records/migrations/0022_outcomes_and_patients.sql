ALTER TABLE actions ADD COLUMN outcome TEXT NOT NULL DEFAULT 'Done';
ALTER TABLE actions ADD COLUMN detail TEXT NOT NULL DEFAULT '';
-- Version 1.1.0 logged these actions without knowing whether they succeeded.
UPDATE actions SET outcome = 'Unknown'
    WHERE action IN ('release', 'repair-and-release', 'delete') AND subject LIKE '% of study %'
        OR action = 'apply-again' OR action = 'enter-dose' AND subject = '';

-- This is a digest of the patient's attributes in the summary. A row of version 1.1.0 has an empty
-- value, until the plugin has read the missing attributes from the object in the background.
ALTER TABLE quarantine_listing ADD COLUMN patient TEXT NOT NULL DEFAULT '';
CREATE INDEX quarantine_listing_by_patient ON quarantine_listing (study, patient, received, id);
CREATE INDEX quarantine_listing_incomplete ON quarantine_listing (study) WHERE patient = '';
