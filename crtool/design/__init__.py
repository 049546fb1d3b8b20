"""Choosing the next trial, so that it tells most about a participant's memory."""
