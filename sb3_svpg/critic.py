"""The state-value MLP of the actor-critic estimator: the one place in SVPG that uses autograd."""

from collections.abc import Sequence

import torch as th
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn

from sb3_svpg.checks import check_integer, check_number

_SLOWEST_SCALE_RATE = 0.05


class Critic(nn.Module):
    """It learns standardised returns (PopArt, van Hasselt et al. 2016), so the rewards' scale needs no tuning."""

    shift: th.Tensor
    scale: th.Tensor
    n_rescales: th.Tensor

    def __init__(self, n_inputs: int, widths: Sequence[int], learning_rate: float) -> None:
        super().__init__()
        if not isinstance(widths, list | tuple):
            raise ValueError(f"critic_arch must be a list of layer widths; got {widths!r}")
        for width in widths:
            check_integer("each width in critic_arch", width, 1)
        check_number("critic_learning_rate", learning_rate)
        self.body = nn.Sequential(*create_mlp(n_inputs, -1, list(widths), nn.Tanh))
        self.head = nn.Linear(widths[-1] if widths else n_inputs, 1)
        for layer in self.body[::2]:
            nn.init.orthogonal_(layer.weight, 2**0.5)
        for name, value in (("shift", 0.0), ("scale", 1.0), ("n_rescales", 0.0)):
            self.register_buffer(name, th.tensor(value))
        self.optimizer = th.optim.Adam(self.parameters(), learning_rate, eps=1e-5, fused=True)

    @th.no_grad()
    def forward(self, state: th.Tensor) -> th.Tensor:
        return self._standardised(state) * self.scale + self.shift

    @th.no_grad()
    def rescale(self, returns: th.Tensor) -> None:
        """Follow the returns' mean and spread, and change the last layer so that the values stay as they are."""
        self.n_rescales += 1
        rate = max(1 / (self.n_rescales.item() + 1), _SLOWEST_SCALE_RATE)
        shift = self.shift.lerp(returns.mean(), rate)
        scale = self.scale.square().lerp((returns - self.shift).square().mean(), rate).sqrt()
        # Constant returns would shrink the scale to nothing, and blow up the last layer.
        scale = scale.clamp(min=1e-2 * (1 + shift.abs().item()))
        self.head.weight *= self.scale / scale
        self.head.bias.copy_((self.head.bias * self.scale + self.shift - shift) / scale)
        self.shift.copy_(shift)
        self.scale.copy_(scale)

    @th.enable_grad()
    def fit(self, state: th.Tensor, returns: th.Tensor) -> float:
        """Take one step, and return the mean squared error in the rewards' units."""
        loss = nn.functional.mse_loss(self._standardised(state), (returns - self.shift) / self.scale)
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()
        return loss.item() * self.scale.item() ** 2

    def _standardised(self, state: th.Tensor) -> th.Tensor:
        return self.head(self.body(state)).squeeze(-1)
