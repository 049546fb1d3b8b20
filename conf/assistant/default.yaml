# The assistive POMDP. The first four defaults are those of the paper's authors; `auto` takes them from
# the file of an assistant, if there is one.
action_cost: auto    # 0.3
memory_cost: auto    # 0.1
threshold: auto      # 0.0: the entropy, scaled to [0, 1], from which a user takes an action hint
episodes: auto       # 3: for each user
particles: 32        # for the assistant's filter, where the exact one cannot be used and `inference` is not set
test_users: 500      # fresh users of each θ, for each baseline
held_out_seed: next  # a bank that it is tested on but not trained with; null skips that test
ppo:                 # policy/ppo.yaml explains these
  rounds: 300
  envs: 256
  horizon: 32
  hidden: 64
  input_scale: 3.0
  learning_rate: 0.001
  epochs: 4
  minibatches: 4
  clip: 0.2
  gae_lambda: 0.9
  max_grad_norm: 0.5
  entropy_bonus: 0.15
  entropy_until: 0.9
  checkpoint_every: 25
