"""The state-value MLP of the actor-critic estimator: the one place in SVPG that uses autograd."""

import math
from collections.abc import Sequence

import numpy as np
import torch as th
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn

from sb3_svpg.common.checks import check_integer, check_number

_SLOWEST_SCALE_RATE = 0.05


class Critic(nn.Module):
    """It learns standardised returns (PopArt, van Hasselt et al. 2016), so the rewards' scale needs no tuning."""

    statistics: th.Tensor

    def __init__(self, n_inputs: int, widths: Sequence[int], learning_rate: float) -> None:
        super().__init__()
        if not isinstance(widths, list | tuple):
            raise ValueError(f"critic_arch must be a list of layer widths; got {widths!r}")
        for width in widths:
            check_integer("each width in critic_arch", width, 1)
        check_number("critic_learning_rate", learning_rate)
        self.body = nn.Sequential(*create_mlp(n_inputs, -1, list(widths), nn.Tanh))
        self.head = nn.Linear(widths[-1] if widths else n_inputs, 1)
        for layer in self.body:
            if isinstance(layer, nn.Linear):
                nn.init.orthogonal_(layer.weight, 2**0.5)
        # The returns' mean and spread, and how many rollouts those are from.
        self.register_buffer("statistics", th.tensor([0.0, 1.0, 0.0], dtype=th.float64))
        self.optimizer = th.optim.Adam(self.parameters(), learning_rate, eps=1e-5, fused=True)

    @th.no_grad()
    def forward(self, state: th.Tensor) -> th.Tensor:
        shift, scale, _ = self.statistics.tolist()
        return self._standardised(state) * scale + shift

    @th.no_grad()
    def rescale(self, returns: np.ndarray) -> None:
        """Follow the returns' mean and spread, and change the last layer so that the values stay as they are."""
        old_shift, old_scale, count = self.statistics.tolist()
        rate, errors = max(1 / (count + 2), _SLOWEST_SCALE_RATE), returns.astype(np.float64) - old_shift
        shift = old_shift + rate * errors.mean()
        scale = math.sqrt((1 - rate) * old_scale**2 + rate * (errors @ errors) / len(errors))
        # Constant returns would shrink the scale to nothing, and blow up the last layer.
        scale = max(scale, 1e-2 * (1 + abs(shift)))
        self.head.weight *= old_scale / scale
        self.head.bias.fill_((self.head.bias.item() * old_scale + old_shift - shift) / scale)
        self.statistics.copy_(th.from_numpy(np.array([shift, scale, count + 1])))

    @th.enable_grad()
    def fit(self, state: th.Tensor, returns: np.ndarray) -> float:
        """Take one step, and return the mean squared error in the rewards' units."""
        shift, scale, _ = self.statistics.tolist()
        loss = nn.functional.mse_loss(self._standardised(state), th.from_numpy((returns - shift) / scale).to(state))
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()
        return loss.item() * scale**2

    def _standardised(self, state: th.Tensor) -> th.Tensor:
        return self.head(self.body(state)).squeeze(-1)
