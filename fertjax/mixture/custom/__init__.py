"""The parts for a model of one's own: the likelihood, and the way from its draws to a fit."""
