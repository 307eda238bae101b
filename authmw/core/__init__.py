"""The plugin contract and the authentication rules, which pages and commands call."""
