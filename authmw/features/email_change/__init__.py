"""Lets users change their e-mail address."""
