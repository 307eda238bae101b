"""Fuzzing the parsers: `python -m tests.fuzz --help`.

A target takes bytes, and raises if the parser breaks an invariant. Inputs that once made one raise
are kept in `found/<target>/`, where the ordinary test run replays them.
"""
