"""crtool."""
