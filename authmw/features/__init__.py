"""Slices that each own their routes and templates. Nothing below them imports one."""
