"""All of authmw's SQL. Functions take a connection, so that the core decides what is atomic."""
