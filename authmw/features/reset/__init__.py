"""Password reset and invitations."""
