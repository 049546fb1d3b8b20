"""Proximal policy optimisation, for users and for the assistant."""
