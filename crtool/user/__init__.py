"""Memory processes, the biased belief, acting, and batched simulation."""
