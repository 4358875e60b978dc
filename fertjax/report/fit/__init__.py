"""What a fit shows of itself: its answer, its trends, and its histograms."""
