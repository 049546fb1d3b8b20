"""Policies and their values without sampling."""
