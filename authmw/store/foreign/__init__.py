"""Reading users from other systems' databases, for the importers and the `sql` method."""
