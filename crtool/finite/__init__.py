"""The paper's finite POMDP, and a user who acts in it on a biased belief (Eqs. 1 to 5)."""
