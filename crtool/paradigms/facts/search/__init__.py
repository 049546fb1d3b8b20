"""The search: visit each place once, as in a radial maze or a search of boxes."""
