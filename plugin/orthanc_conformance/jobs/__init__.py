"""Background work: the worker loop, the lease and the throttle that all features share."""
