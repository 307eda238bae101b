"""The commands of the `authmw` program, with one command group in each module."""
