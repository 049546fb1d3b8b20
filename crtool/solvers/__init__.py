"""Policies for a memory bound: PPO and the exact solver."""
