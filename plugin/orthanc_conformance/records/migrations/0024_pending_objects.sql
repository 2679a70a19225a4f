-- What the objects that wait for background work on any node will change. Only nodes that share
-- the records write here. The objects themselves are in files on the node that received them.
CREATE TABLE pending_objects (
    subject TEXT NOT NULL,              -- such as "instance <id>" or "uid <SOP Instance UID>"
    id TEXT NOT NULL,                   -- the name of the object's files
    node TEXT NOT NULL,
    received DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (subject, id)
);
