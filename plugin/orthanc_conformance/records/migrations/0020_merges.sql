-- When a message first named another person under the prior ID, by the sender's clock.
ALTER TABLE patient_merges ADD COLUMN reused DOUBLE PRECISION;
-- This is 0 for a merge from before worklist_moved_items, whose orders are therefore not known.
ALTER TABLE patient_merges ADD COLUMN moves_known BIGINT NOT NULL DEFAULT 0;

-- The patient whom an item had before a merge moved it, so that the merge can be undone.
CREATE TABLE worklist_moved_items (
    item TEXT PRIMARY KEY REFERENCES worklist_items ON DELETE CASCADE,
    patient TEXT NOT NULL               -- JSON, by keyword
);
