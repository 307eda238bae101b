"""The audit log: recording events, searching them and deleting old ones."""
