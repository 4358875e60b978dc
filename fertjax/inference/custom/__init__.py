"""Sample one log density that a user wrote, of up to thousands of numbers, with NUTS."""
