"""Proximal policy optimisation, for users and for the assistant. The only module that imports torch.

Several learners, such as one for each θ, share each matrix product and nothing else: no statistic,
random number or tensor shape of one depends on another. So each gets the result that it would alone.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

from crtool.arrays import Progress, no_progress
from crtool.errors import InputError
from crtool.solvers.learner import ACTOR, CRITIC, Learner, Shape
from crtool.solvers.rollouts import Arena, Tally, tally
from crtool.solvers.settings import PPOSettings

_ROW_BLOCK = 48  # tallies are padded to a multiple of this, so that most learners' have one shape
_BETA_1, _BETA_2, _EPSILON = 0.9, 0.999, 1e-5

Batch = tuple[list[int], list[Tensor]]  # some learners, and their stacked tallies


def train(
    learners: Sequence[Learner],
    arena: Arena,
    shape: Shape,
    settings: PPOSettings,
    device: str = "cpu",
    progress: Progress = no_progress,
) -> None:
    """Advance learners that are at the same round to their next checkpoint."""
    where = find_device(device)
    parameters, momentum, variance = (
        torch.from_numpy(np.stack([getattr(learner, name) for learner in learners])).to(where)
        for name in ("parameters", "momentum", "variance")
    )
    parameters.requires_grad_()
    first = learners[0].rounds_done
    returns = []
    with _one_thread():
        for round_ in range(first, min(first + settings.checkpoint_every, settings.rounds)):
            done = round_ / settings.rounds
            flat = parameters.detach().cpu().numpy()
            actors, critics = ([shape.network(mine[role]) for mine in flat] for role in (ACTOR, CRITIC))
            rollouts, mean_returns = arena.collect(actors, done)
            returns.append(mean_returns)

            tallies = [tally(*own, settings) for own in zip(rollouts, actors, critics, strict=True)]
            minibatches = [_batches(parts, where) for parts in zip(*tallies, strict=True)]
            bonus = settings.entropy_bonus * max(0.0, 1 - done / settings.entropy_until) ** 2
            updates = round_ * settings.epochs * settings.minibatches
            for batches in minibatches * settings.epochs:
                losses = [
                    _loss(
                        parameters if len(batches) == 1 else parameters[who],
                        tensors,
                        shape,
                        settings.clip,
                        bonus,
                    )
                    for who, tensors in batches
                ]
                (gradient,) = torch.autograd.grad(losses, parameters)
                updates += 1
                _adam(parameters.detach(), gradient, momentum, variance, updates, settings)
            progress(len(learners))

    if not torch.isfinite(parameters).all():
        raise InputError("Training diverged. Lower the learning_rate.")
    for index, learner in enumerate(learners):
        learner.parameters, learner.momentum, learner.variance = (
            tensor[index].detach().cpu().numpy().copy() for tensor in (parameters, momentum, variance)
        )
        learner.returns = np.append(learner.returns, np.array(returns)[:, index])


def _loss(parameters: Tensor, tensors: list[Tensor], shape: Shape, clip: float, bonus: float) -> Tensor:
    inputs, old_log_probs, gains, losses, shares, targets = tensors
    outputs = _forward(parameters, inputs, shape)
    log_probs = outputs[:, ACTOR].log_softmax(dim=-1)
    ratio = (log_probs - old_log_probs).clamp(max=20).exp()  # the cap spares untaken actions an overflow
    surrogate = gains * ratio.clamp(max=1 + clip) + losses * ratio.clamp(min=1 - clip)
    entropy = -(log_probs.exp() * log_probs).sum(dim=-1)
    value_error = (outputs[:, CRITIC, :, 0] - targets).square()
    return (shares * (0.5 * value_error - bonus * entropy)).sum() - surrogate.sum()


def _forward(parameters: Tensor, inputs: Tensor, shape: Shape) -> Tensor:
    """(G, 2, n) parameters and (G, D, F) inputs → (G, 2, D, A): every actor and critic at once."""
    parts = parameters.flatten(0, 1).split(shape.sizes, dim=1)
    activity = inputs * shape.input_scale
    for depth, layer in enumerate(shape.layers):
        weight, bias = parts[2 * depth].unflatten(1, layer), parts[2 * depth + 1][:, None]
        activity = torch.baddbmm(
            bias, _tanh(activity) if depth else activity.repeat_interleave(2, dim=0), weight
        )
    return activity.unflatten(0, (-1, 2))


def _tanh(values: Tensor) -> Tensor:
    """torch's own tanh goes through MKL, which is several times slower on some processors."""
    return (2 * values).sigmoid().mul(2).sub_(1)


def _adam(
    parameters: Tensor,
    gradient: Tensor,
    momentum: Tensor,
    variance: Tensor,
    updates: int,
    settings: PPOSettings,
) -> None:
    """torch's own Adam would do, but the gradient is clipped for each network apart."""
    norms = torch.linalg.vector_norm(gradient, dim=-1, keepdim=True)
    gradient *= (settings.max_grad_norm / (norms + 1e-6)).clamp(max=1)
    momentum.lerp_(gradient, 1 - _BETA_1)
    variance.mul_(_BETA_2).addcmul_(gradient, gradient, value=1 - _BETA_2)
    correction = (1 - _BETA_2**updates) ** 0.5
    rate = settings.learning_rate * correction / (1 - _BETA_1**updates)
    parameters.addcmul_(momentum, (variance + (_EPSILON * correction) ** 2).rsqrt_(), value=-rate)


def _batches(tallies: Sequence[Tally], device: torch.device) -> list[Batch]:
    """Stack the tallies that pad to the same size. A padded row has no share and no advantage."""
    by_size = defaultdict(list)
    for index, part in enumerate(tallies):
        by_size[-(-len(part.shares) // _ROW_BLOCK) * _ROW_BLOCK].append(index)
    batches = []
    for size, who in by_size.items():
        arrays = [np.zeros((len(who), size, *field.shape[1:]), dtype=np.float32) for field in tallies[0]]
        for row, index in enumerate(who):
            for array, field in zip(arrays, tallies[index], strict=True):
                array[row, : len(field)] = field
        batches.append((who, [torch.from_numpy(array).to(device) for array in arrays]))
    return batches


def find_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
    except RuntimeError as error:
        raise InputError(f"policy.device={name} is no device. Try cpu, cuda, cuda:1 or mps.") from error
    present = {"cpu": 1, "cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}
    if (device.index or 0) >= present.get(device.type, 0):
        raise InputError(f"policy.device={name}: torch {torch.__version__} has no such device here. Use cpu.")
    return device


@contextmanager
def _one_thread() -> Iterator[None]:
    """Products this small gain little from threads, and one thread makes results repeat exactly."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # Adam's moments decay into denormals, which are many times slower
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)
