"""Hints, the assistive POMDP, and the baselines that an assistant must beat."""
