"""Learning which key goes with each stimulus, from feedback that fades."""
