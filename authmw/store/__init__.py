"""All of authmw's SQL. Functions take a connection, so the caller controls the transaction."""
