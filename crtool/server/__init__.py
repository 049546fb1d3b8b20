"""The HTTP face of a live study, and its pages."""
