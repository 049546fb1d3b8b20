"""Tasks with many facts, in which a user forgets their own actions as well as what they saw (Eq. 2)."""
