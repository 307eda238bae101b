"""What docs/reference/asvs.md claims, where no other test shows it."""
