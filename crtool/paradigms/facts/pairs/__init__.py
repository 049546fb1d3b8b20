"""Pairs, the card game."""
