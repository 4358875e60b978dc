"""Period parity progression from birth histories, after Timæus and Moultrie (2020)."""
