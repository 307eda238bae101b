"""Who may make which request: access rules, and the scopes of API tokens."""
