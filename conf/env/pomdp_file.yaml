# A task in Cassandra's .POMDP format.
kind: pomdp_file
path: ???
forgettable: null  # the names of the observations that can be forgotten; null means all
step_limit: 100
