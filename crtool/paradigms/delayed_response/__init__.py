"""Delayed-response trials: a cue, a delay, and a choice."""
