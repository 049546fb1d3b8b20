# PPO. Every key but `device` is part of a stored policy's address.
name: ppo
seed: 0               # names a bank of trained policies
device: cpu           # or cuda, cuda:1, mps
rounds: 450           # each collects envs × horizon steps and then learns from them
envs: 64
horizon: 64
hidden: 64            # units in each of the two tanh layers
input_scale: 8.0
learning_rate: 0.001
epochs: 4
minibatches: 4
clip: 0.2
gae_lambda: 0.9
max_grad_norm: 0.5
entropy_bonus: 0.45   # at first; it falls to 0 along a parabola...
entropy_until: 0.55   # ...over this share of the rounds
theta_until: 0.45     # θ rises from 0 to its value over this share of the rounds
checkpoint_every: 25  # rounds
guess_margin: 0.005   # by how much a policy must beat guessing, in units of the largest reward
