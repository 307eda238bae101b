"""Lets visitors sign up."""
