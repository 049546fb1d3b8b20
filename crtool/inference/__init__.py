"""From a model and a record to posteriors, populations, checks and comparisons."""
