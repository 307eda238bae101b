"""What docs/security.md claims, where no other test shows it."""
