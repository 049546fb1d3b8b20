"""The paper's model: a user acts by the policy that was solved for their θ."""
