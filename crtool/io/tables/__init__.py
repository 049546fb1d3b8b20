"""From whatever a lab saved to named columns, and back to a tidy table."""
