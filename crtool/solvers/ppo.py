"""Proximal policy optimisation, for users and for the assistant. The only module that imports torch.

Several learners, such as one for each θ, share each matrix product and nothing else: no statistic,
random number or tensor shape of one depends on another. So each gets the result that it would alone.
Over networks this small autograd would double the time, so derivatives are written out.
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
    gradient = torch.zeros_like(parameters)
    everyone = Networks(parameters, gradient, shape)
    first = learners[0].rounds_done
    returns = []
    with _one_thread(), torch.inference_mode():
        for round_ in range(first, min(first + settings.checkpoint_every, settings.rounds)):
            done = round_ / settings.rounds
            flat = parameters.cpu().numpy()
            actors, critics = ([shape.network(mine[role]) for mine in flat] for role in (ACTOR, CRITIC))
            rollouts, mean_returns = arena.collect(actors, done)
            returns.append(mean_returns)

            tallies = [tally(*own, settings) for own in zip(rollouts, actors, critics, strict=True)]
            minibatches = [_batches(parts, shape, where) for parts in zip(*tallies, strict=True)]
            bonus = settings.entropy_bonus * max(0.0, 1 - done / settings.entropy_until) ** 2
            updates = round_ * settings.epochs * settings.minibatches
            for batches in minibatches * settings.epochs:
                for who, (inputs, *sums) in batches:
                    alone = len(batches) == 1
                    networks = everyone if alone else Networks(parameters[who], gradient[who], shape)
                    networks.backward(_loss_slopes(networks.forward(inputs), sums, settings.clip, bonus))
                    if not alone:
                        gradient[who] = networks.gradient
                updates += 1
                _adam(parameters, gradient, momentum, variance, updates, settings)
            progress(len(learners))

    if not torch.isfinite(parameters).all():
        raise InputError("Training diverged. Lower the learning_rate.")
    for index, learner in enumerate(learners):
        learner.parameters, learner.momentum, learner.variance = (
            tensor[index].cpu().numpy().copy() for tensor in (parameters, momentum, variance)
        )
        learner.returns = np.append(learner.returns, np.array(returns)[:, index])


def _loss_slopes(outputs: Tensor, sums: list[Tensor], clip: float, bonus: float) -> Tensor:
    """The derivative by each output of: ½ (value − target)² − bonus × entropy − the clipped surrogate."""
    old_log_probs, gains, losses, shares, targets = sums
    log_probs = outputs[:, ACTOR].log_softmax(dim=-1)
    ratio = (log_probs - old_log_probs).clamp_(max=20).exp_()  # the cap spares untaken actions an overflow
    surrogate = (gains * (ratio <= 1 + clip)).addcmul_(losses, ratio >= 1 - clip).mul_(ratio)
    probs, weight = log_probs.exp(), (shares * bonus)[..., None]
    by_log_prob = (weight * log_probs).mul_(probs).add_(weight * probs).sub_(surrogate)
    slopes = torch.zeros_like(outputs)
    slopes[:, ACTOR] = torch.ops.aten._log_softmax_backward_data(by_log_prob, log_probs, -1, log_probs.dtype)
    slopes[:, CRITIC, :, 0] = (outputs[:, CRITIC, :, 0] - targets).mul_(shares)
    return slopes


class Networks:
    """Every learner's actor and critic at once.

    torch's tanh goes through MKL, which is slow on some processors, so it is computed as 2σ(2x) − 1.
    """

    def __init__(self, parameters: Tensor, gradient: Tensor, shape: Shape) -> None:
        """Both are (G, 2, n). `backward` fills in the gradient."""
        self.gradient, self._minus_one = gradient, gradient.new_full((), -1)
        self._layers, self._slopes = (_layers_of(flat, shape) for flat in (parameters, gradient))

    def forward(self, inputs: Tensor) -> Tensor:
        """(2G, D, F) → (G, 2, D, A)."""
        self._activities, self._sigmoids = [inputs], []
        for weight, bias in self._layers[:-1]:
            doubled = torch.baddbmm(bias, self._activities[-1], weight, beta=2, alpha=2)
            self._sigmoids.append(doubled.sigmoid_())
            self._activities.append(torch.add(self._minus_one, self._sigmoids[-1], alpha=2))
        weight, bias = self._layers[-1]
        return torch.baddbmm(bias, self._activities[-1], weight).unflatten(0, (-1, 2))

    def backward(self, by_output: Tensor) -> None:
        """Given the loss's derivative by each output of the last `forward`."""
        errors = by_output.flatten(0, 1)
        for (weight, _), (by_weight, by_bias) in zip(self._layers[::-1], self._slopes[::-1], strict=True):
            activity = self._activities.pop()
            by_weight.copy_(activity.mT.bmm(errors))
            torch.sum(errors, dim=1, keepdim=True, out=by_bias)
            if self._sigmoids:
                errors = activity.baddbmm_(errors, weight.mT, beta=0, alpha=4)  # its memory is free now
                torch.ops.aten.sigmoid_backward.grad_input(errors, self._sigmoids.pop(), grad_input=errors)


def _layers_of(flat: Tensor, shape: Shape) -> list[tuple[Tensor, Tensor]]:
    """Views of (G, 2, n) as each layer's (2G, inputs, outputs) weights and (2G, 1, outputs) biases."""
    parts = flat.flatten(0, 1).split(shape.sizes, dim=1)
    return [
        (parts[2 * depth].unflatten(1, layer), parts[2 * depth + 1][:, None])
        for depth, layer in enumerate(shape.layers)
    ]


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


def _batches(tallies: Sequence[Tally], shape: Shape, device: torch.device) -> list[Batch]:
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
        arrays[0] = (arrays[0] * np.float32(shape.input_scale)).repeat(2, axis=0)  # for actor and critic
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
