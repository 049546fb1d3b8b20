"""Targets that take too long for a test. Speed is always a ratio measured within one run.

`make bench` runs them all."""
