"""The authentication rules, which pages and commands call."""
