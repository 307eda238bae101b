"""The plugin contract and every rule. Pages and the command line only call these."""
