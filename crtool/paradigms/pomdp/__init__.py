"""Steps through a finite POMDP, such as the paper's T-maze: fitted by `solved`, or for people by `habit`."""
