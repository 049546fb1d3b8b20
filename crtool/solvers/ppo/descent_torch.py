"""PPO's gradient steps for one round, by autograd on any device. The only module that imports torch."""

from itertools import pairwise

import torch
from torch import Tensor

from crtool.core.errors import InputError
from crtool.solvers.ppo.learner import ACTOR, BETA_1, BETA_2, CRITIC, EPSILON, Learner, Minibatches, Shape
from crtool.solvers.settings import PPOSettings


def descend(
    learner: Learner,
    tally: Minibatches,
    shape: Shape,
    settings: PPOSettings,
    bonus: float,
    device: torch.device,
) -> None:
    """Every epoch over every minibatch, in place. `bonus` is the entropy's weight."""
    state = learner.parameters, learner.momentum, learner.variance
    parameters, momentum, variance, *sums = (
        torch.tensor(array, dtype=torch.float32, device=device) for array in (*state, *tally[:-1])
    )
    minibatches = [[part[first:last] for part in sums] for first, last in pairwise(tally.bounds)]
    done = learner.rounds_done * settings.epochs * settings.minibatches
    for updates, minibatch in enumerate(minibatches * settings.epochs, done + 1):
        variables = parameters.detach().requires_grad_()
        (gradient,) = torch.autograd.grad(_loss(variables, minibatch, shape, settings.clip, bonus), variables)
        norms = torch.linalg.vector_norm(gradient, dim=-1, keepdim=True)  # of the actor and the critic apart
        gradient *= (settings.max_grad_norm / (norms + 1e-6)).clamp(max=1)
        momentum.lerp_(gradient, 1 - BETA_1)
        variance.lerp_(gradient.square(), 1 - BETA_2)
        spread = (variance / (1 - BETA_2**updates) + EPSILON**2).sqrt()
        parameters -= settings.learning_rate * momentum / (1 - BETA_1**updates) / spread
    for array, tensor in zip(state, (parameters, momentum, variance), strict=True):
        array[:] = tensor.cpu().numpy()


def _loss(parameters: Tensor, minibatch: list[Tensor], shape: Shape, clip: float, bonus: float) -> Tensor:
    inputs, old_probs, gains, losses, shares, targets = minibatch
    outputs, parts = inputs * shape.input_scale, parameters.split(shape.sizes, dim=1)
    for depth, layer in enumerate(shape.layers):
        weight, bias = parts[2 * depth].unflatten(1, layer), parts[2 * depth + 1][:, None]
        outputs = (outputs.tanh() if depth else outputs) @ weight + bias
    log_probs = outputs[ACTOR].log_softmax(dim=-1)
    ratio = log_probs.exp() / torch.where(gains > losses, old_probs, 1)  # an untaken action may have had none
    surrogate = gains * ratio.clamp(max=1 + clip) + losses * ratio.clamp(min=1 - clip)
    entropy = -(log_probs.exp() * log_probs).sum(dim=-1)
    return shares @ ((outputs[CRITIC, :, 0] - targets).square() / 2 - bonus * entropy) - surrogate.sum()


def find_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
    except RuntimeError as error:
        raise InputError(f"policy.device={name} is no device. Try cpu, cuda, cuda:1 or mps.") from error
    present = {"cpu": 1, "cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}
    if (device.index or 0) >= present.get(device.type, 0):
        raise InputError(f"policy.device={name}: torch {torch.__version__} has no such device here. Use cpu.")
    return device
