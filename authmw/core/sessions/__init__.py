"""Creates and ends sessions, remember-me tokens and one-time tokens."""
