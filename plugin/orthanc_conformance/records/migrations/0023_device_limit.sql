-- These devices were listed when the list was nearly full, and may have to give up their place.
-- The devices of earlier releases have no row here, so they stay listed however many they are.
CREATE TABLE provisional_devices (
    source TEXT NOT NULL,
    device TEXT NOT NULL,
    added DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (source, device)
);
