"""The networks of Stream AC."""

from collections.abc import Sequence
from typing import Any

import torch as th
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import nn
from torch.nn import functional

from sb3_svpg.baselines.stream_kernel import LEAK, LEAST_SPREAD, LIMIT, NORM_EPSILON, VARIANCE_EPSILON
from sb3_svpg.common.checks import check_integer
from sb3_svpg.common.saving import SafePolicy

_SHARE_KEPT = 0.05


def _start_sparsely(matrices: Sequence[th.Tensor]) -> None:
    """Erdős-Rényi: each layer keeps weights in proportion to its inputs plus outputs, so narrow ones are denser."""
    n_left = _SHARE_KEPT * sum(matrix.numel() for matrix in matrices)
    ends_left = sum(sum(matrix.shape) for matrix in matrices)
    # Narrowest first, so that what a full layer cannot take goes to the others.
    for matrix in sorted(matrices, key=lambda one: one.numel() / sum(one.shape)):
        n_kept = min(n_left * sum(matrix.shape) / ends_left, matrix.numel())
        n_left, ends_left = n_left - n_kept, ends_left - sum(matrix.shape)
        # Each unit keeps a weight, since no gradient crosses two layers of zeros.
        matrix[th.rand_like(matrix).argsort(1) >= max(n_kept // len(matrix), 1)] = 0


def mean_and_spread(outputs: th.Tensor) -> tuple[th.Tensor, th.Tensor]:
    """Of the Gaussian over a Box whose bounds are -1 and 1."""
    mean, raw = outputs.chunk(2, -1)
    return mean, functional.softplus(raw) + LEAST_SPREAD


class Standardised(FlattenExtractor):
    """By moments that only the learner changes. Their rows: the count, the mean, the sum of squared deviations."""

    moments: th.Tensor

    def __init__(self, observation_space: spaces.Space) -> None:
        super().__init__(observation_space)
        self.register_buffer("moments", th.zeros(3, self.features_dim, dtype=th.float64))

    def forward(self, observations: th.Tensor) -> th.Tensor:
        count, mean, squares = self.moments
        spread = (th.where(count > 1, squares / (count - 1), 1) + VARIANCE_EPSILON).sqrt()
        return ((super().forward(observations) - mean) / spread).clamp(-LIMIT, LIMIT).float()


class NormalisedLeakyReLU(nn.Module):
    """LayerNorm with no gain or bias, and then a leaky ReLU."""

    def forward(self, potentials: th.Tensor) -> th.Tensor:
        return functional.leaky_relu(functional.layer_norm(potentials, potentials.shape[-1:], eps=NORM_EPSILON), LEAK)


class StreamPolicy(SafePolicy, ActorCriticPolicy):
    """Separate, sparsely initialised actor and critic. On a Box, the Gaussian's spread depends on the state.

    :param widths: of the hidden layers of each.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        widths: Sequence[int] = (128, 128),
    ) -> None:
        if not isinstance(widths, list | tuple):
            raise ValueError(f"widths must be a list of layer sizes; got {widths!r}")
        for width in widths:
            check_integer("each of widths", width, 2)
        for name, space in (("observations", observation_space), ("actions", action_space)):
            if space.shape is None or th.as_tensor(getattr(space, "start", 0)).any():
                raise ValueError(f"Stream AC's {name} must be one array, with choices that start at 0; got {space}")
        self.widths = [int(width) for width in widths]
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            net_arch=self.widths,
            activation_fn=NormalisedLeakyReLU,
            features_extractor_class=Standardised,
            normalize_images=False,
        )

    def networks(self) -> tuple[nn.Sequential, nn.Sequential]:
        """The actor and the critic, from standardised inputs to outputs."""
        hidden = self.mlp_extractor
        return nn.Sequential(*hidden.policy_net, self.action_net), nn.Sequential(*hidden.value_net, self.value_net)

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_mlp_extractor()
        # A Box's means and spreads count as two layers.
        n_heads = 2 if isinstance(self.action_space, spaces.Box) else 1
        self.action_net = nn.Linear(self.mlp_extractor.latent_dim_pi, n_heads * spaces.flatdim(self.action_space))
        self.value_net = nn.Linear(self.mlp_extractor.latent_dim_vf, 1)
        layers = [one for one in self.modules() if isinstance(one, nn.Linear)]
        # torch has drawn the weights evenly within 1 / sqrt(inputs), as the paper does.
        others = (layer.weight.data for layer in layers if layer is not self.action_net)
        _start_sparsely([*others, *self.action_net.weight.data.chunk(n_heads)])
        for layer in layers:
            layer.bias.data.zero_()

    def _get_action_dist_from_latent(self, latent_pi: th.Tensor) -> Distribution:
        if not isinstance(space := self.action_space, spaces.Box):
            return super()._get_action_dist_from_latent(latent_pi)
        mean, spread = mean_and_spread(self.action_net(latent_pi))
        low, high = (th.tensor(bound.ravel()).to(mean) for bound in (space.low, space.high))
        reach = ((high - low) / 2).clamp(min=1e-12)
        return self.action_dist.proba_distribution(low + reach * (mean + 1), (reach * spread).log())

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = BasePolicy._get_constructor_parameters(self)
        del own["normalize_images"]
        return {**own, "lr_schedule": self._dummy_schedule, "widths": self.widths}
