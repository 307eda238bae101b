"""Plain types and functions that depend on nothing else in authmw."""
