-- The SQLite files whose rows have been copied into this database, so that none is copied twice.
CREATE TABLE moves (digest TEXT PRIMARY KEY);
