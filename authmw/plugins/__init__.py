"""The built-in methods, one to a file, and the code that finds and loads any method."""
