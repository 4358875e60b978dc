"""The analyses of a fit: goodness of fit, decomposition, associations, and the paper's own protocol."""
