"""PPO in torch for a task with many facts, top to bottom.

Each episode draws its own θ, and the network is told it, so one training serves every θ. Plain PPO settles on
guessing, since looking at a fact pays only once it is used. So training starts with a perfect memory and a
large entropy bonus, and slowly widens the range of θ.
"""

from contextlib import closing
from itertools import pairwise

import numpy as np
import torch
from torch import nn

from crtool.core.arrays import Floats, draw
from crtool.core.memory import Memory
from crtool.core.parameters import THETA
from crtool.core.progress import Progress
from crtool.finite.policies import Network
from crtool.paradigms.facts.crowd import Crowd
from crtool.paradigms.facts.learned import Inputs
from crtool.paradigms.facts.task import FactTask
from crtool.solvers.ppo.descent_torch import find_device
from crtool.solvers.settings import UserTraining

DISCOUNT = 0.99
_LAST_BONUS = 0.01  # some entropy stays, or a policy may walk in a circle until the time is up


def train(
    task: FactTask, memory: Memory, settings: UserTraining, seed: int, device_name: str, progress: Progress
) -> tuple[Network, Floats]:
    """The policy, and its learning curve: after each round, the steps so far and the mean return."""
    rng, device, encode = np.random.default_rng(seed), find_device(device_name), Inputs(task, memory)
    actor = _perceptron([encode.size, settings.hidden, settings.hidden, len(task.actions)], 0.01, rng).to(
        device
    )
    critic = _perceptron([encode.size, settings.hidden, settings.hidden, 1], 1.0, rng).to(device)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], eps=1e-5)

    shape, everyone = (settings.horizon, settings.envs), np.arange(settings.envs)
    inputs = np.zeros((settings.horizon + 1, settings.envs, encode.size), dtype=np.float32)
    actions, rewards = np.zeros(shape, dtype=np.int64), np.zeros(shape)
    ended, cut = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
    points = {name: np.zeros(settings.envs) for name in (THETA, *(one.name for one in encode.named))}
    centre, scale = np.zeros(encode.size, dtype=np.float32), np.full(encode.size, settings.input_scale, "f")
    returns, curve, largest_reward = np.zeros(settings.envs), [], 1e-12

    def perceive(share: float) -> Floats:
        """Whoever begins an episode gets a new memory, with the root of θ uniform and now and then 0."""
        count = int(crowd.ended.sum())
        points[THETA][crowd.ended] = (share * rng.uniform(-0.1, 1, count).clip(0)) ** 2
        for one in encode.named:
            points[one.name][crowd.ended] = one.from_unit(rng.random(count))
        return encode(*crowd.perceive(points), points)

    def tensor(given: Floats) -> torch.Tensor:
        return torch.from_numpy((given - centre) * scale).to(device)

    with closing(Crowd(task, memory, settings.envs, rng, recording=False)) as crowd:
        inputs[-1] = perceive(0.0)
        for done in range(settings.rounds):
            # Act.
            elapsed, finished, inputs[0] = done / settings.rounds, [], inputs[-1]
            for now in range(settings.horizon):
                with torch.no_grad():
                    chances = actor(tensor(inputs[now])).softmax(dim=1).cpu().numpy()
                actions[now] = draw(chances, rng.random(settings.envs))
                outcome = crowd.move(actions[now], everyone)
                rewards[now], ended[now], cut[now] = (
                    outcome.rewards,
                    crowd.ended,
                    crowd.ended & ~outcome.terminated,
                )
                returns += outcome.rewards
                finished += returns[crowd.ended].tolist()
                returns[crowd.ended] = 0
                inputs[now + 1] = perceive(settings.theta_share(elapsed))
            curve.append(((done + 1) * rewards.size, np.mean(finished) if finished else np.nan))
            largest_reward = max(largest_reward, float(np.abs(rewards).max()))
            if done == 0:  # the first round, which acted at random, shows the size of the view's numbers
                seen = inputs.reshape(-1, encode.size)[:, : task.view_size]
                centre[: task.view_size] = seen.mean(axis=0)
                scale[: task.view_size] /= np.where(np.ptp(seen, axis=0) > 0, np.ptp(seen, axis=0), 1)

            # Estimate advantages (GAE). An episode that only ran out of time is worth what it was before.
            states = tensor(inputs)
            with torch.no_grad():
                values = critic(states).squeeze(2).cpu().numpy()
            onward = np.where(cut, values[:-1], values[1:] * ~ended)
            advantages = rewards / largest_reward + DISCOUNT * onward - values[:-1]
            for now in reversed(range(settings.horizon - 1)):
                advantages[now] += DISCOUNT * settings.gae_lambda * ~ended[now] * advantages[now + 1]

            # Learn.
            states, taken = states[:-1].flatten(0, 1), torch.from_numpy(actions.reshape(-1, 1)).to(device)
            targets, gains = (
                torch.tensor(one.ravel(), dtype=torch.float32, device=device)
                for one in (
                    advantages + values[:-1],
                    (advantages - advantages.mean()) / (advantages.std() + 1e-8),
                )
            )
            with torch.no_grad():
                before = actor(states).log_softmax(dim=1).gather(1, taken).squeeze(1)
            bonus = max(
                _LAST_BONUS, settings.entropy_bonus * max(0, 1 - elapsed / settings.entropy_until) ** 2
            )
            optimiser.param_groups[0]["lr"] = settings.learning_rate * min(1, 2 * (1 - elapsed))
            for _ in range(settings.epochs):
                for rows in np.array_split(rng.permutation(rewards.size), settings.minibatches):
                    logs = actor(states[rows]).log_softmax(dim=1)
                    ratios = (logs.gather(1, taken[rows]).squeeze(1) - before[rows]).exp()
                    clipped = ratios.clamp(1 - settings.clip, 1 + settings.clip)
                    gain = torch.minimum(ratios * gains[rows], clipped * gains[rows]).mean()
                    entropy = -(logs.exp() * logs).sum(dim=1).mean()
                    error = (critic(states[rows]).squeeze(1) - targets[rows]).square().mean()
                    optimiser.zero_grad()
                    (error / 2 - gain - bonus * entropy).backward()
                    for network in (actor, critic):
                        nn.utils.clip_grad_norm_(network.parameters(), settings.max_grad_norm)
                    optimiser.step()
            progress(1)

    # The scaling of the inputs goes into the first layer, so that the policy runs on NumPy alone.
    weights, biases = (
        [getattr(layer, name).detach().cpu().numpy().T.copy() for layer in list(actor)[::2]]
        for name in ("weight", "bias")
    )
    weights[0] *= scale[:, None]
    biases[0] -= centre @ weights[0]
    return Network(tuple(weights), tuple(biases)), np.array(curve)


def _perceptron(sizes: list[int], last_gain: float, rng: np.random.Generator) -> nn.Sequential:
    """With tanh between its layers, and orthogonal weights."""
    generator, layers = torch.Generator().manual_seed(int(rng.integers(2**53))), list[nn.Module]()
    for depth, (before, after) in enumerate(pairwise(sizes), start=2):
        layer = nn.utils.skip_init(nn.Linear, before, after)
        nn.init.orthogonal_(layer.weight, last_gain if depth == len(sizes) else 2**0.5, generator)
        nn.init.zeros_(layer.bias)
        layers += [layer, nn.Tanh()]
    return nn.Sequential(*layers[:-1])
