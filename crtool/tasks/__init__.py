"""The finite POMDP, the ways to build one, and its Gymnasium face."""
