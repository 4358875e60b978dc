"""The public functions that join a method to its files and its report, or methods to each other."""
