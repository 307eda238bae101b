"""Calls the configured sign-in methods, and checks what their hooks return."""
