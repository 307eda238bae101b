"""All password hashing, and the rules for new passwords."""
