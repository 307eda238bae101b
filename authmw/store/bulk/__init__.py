"""The SQL for importing and exporting many users at once."""
