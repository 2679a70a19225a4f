"""Where findings go: the instance, the totals of its device, and the audit of the archive."""
