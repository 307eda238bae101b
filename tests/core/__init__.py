"""Tests of sessions, accounts and throttling, and of the plugin contract."""
