# PPO. Every key is part of a stored policy's address.
# `auto` is not set: the value comes from a file of simulated users, or else is the one beside it.
name: ppo
seed: auto              # 0: names a bank of trained policies
device: auto            # cpu: or cuda, cuda:1, mps
rounds: auto            # 450: each collects envs × horizon steps and then learns from them
envs: auto              # 64
horizon: auto           # 64
hidden: auto            # 64: units in each of the two tanh layers
input_scale: auto       # 8.0
learning_rate: auto     # 0.001
epochs: auto            # 4
minibatches: auto       # 4
clip: auto              # 0.2
gae_lambda: auto        # 0.9
max_grad_norm: auto     # 0.5
entropy_bonus: auto     # 0.45: at first; it falls to 0 along a parabola...
entropy_until: auto     # 0.55: ...over this share of the rounds
theta_until: auto       # 0.45: θ rises from 0 to its value over this share of the rounds
checkpoint_every: auto  # 25: rounds
guess_margin: auto      # 0.005: by how much a policy must beat guessing, in units of the largest reward
