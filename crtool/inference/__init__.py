"""Filters, posteriors, populations and recovery studies."""
