"""Database connections, and the differences between SQLite, PostgreSQL and MySQL."""
