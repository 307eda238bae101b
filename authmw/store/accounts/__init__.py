"""The SQL for users, groups and second factors."""
