"""The records that the methods work on, and the files that they come from and go to."""
