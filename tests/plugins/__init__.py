"""The built-in methods, against real servers where there are any."""
