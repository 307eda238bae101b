"""What each release offered and stored. The files in its folder here are never edited."""
