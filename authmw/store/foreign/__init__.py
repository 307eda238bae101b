"""Reading the users of other systems, for the importers and the `sql` method alike."""
