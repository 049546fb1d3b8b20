"""How each figure gets its arrays from a file."""
