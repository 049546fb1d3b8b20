"""Records of participants, and the way from named columns to them."""
