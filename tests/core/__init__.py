"""The rules of the core, and the plugin contract."""
