"""Which device has which fault, which of those are known, and which are new."""
