# The paper's model, by the nested particle filter of Algorithm 1. Its keys are `particles` and `resample`.
name: npf
