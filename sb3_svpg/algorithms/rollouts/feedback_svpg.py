"""SVPG with our defaults: feedback credit, a local critic, and nothing to set."""

from typing import Any

import torch as th
from stable_baselines3.common.type_aliases import GymEnv, Schedule

from sb3_svpg.algorithms.common.defaults import layered_defaults
from sb3_svpg.algorithms.rollouts.svpg import SVPG
from sb3_svpg.policy import RWTAPolicy

_LOCAL_CRITIC = {"critic_kind": "local", "critic_arch": (128, 128), "critic_learning_rate": "auto"}


class FeedbackSVPG(SVPG):
    """Ours: layers of circuits that learn by feedback credit, with no autograd anywhere.

    It changes only the defaults of :class:`SVPG`, which describes the arguments. Either class loads the other's files.
    """

    def __init__(
        self,
        policy: str | type[RWTAPolicy],
        env: GymEnv | str,
        learning_rate: float | Schedule | str = "auto",
        n_steps: int | str = "auto",
        batch_size: int | str | None = "auto",
        n_epochs: int | str = "auto",
        gamma: float = 0.997,
        gae_lambda: float | str = "auto",
        clip_range: float | Schedule | None = 0.2,
        ent_coef: float | str = "auto",
        normalize_advantage: bool = True,
        max_grad_norm: float | None = 0.5,
        estimator: str = "actor_critic",
        hidden_credit: str = "feedback",
        baseline: float | str | None = None,
        entropy_reward: float = 0.0,
        stats_window_size: int = 100,
        tensorboard_log: str | None = None,
        policy_kwargs: dict[str, Any] | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: th.device | str = "auto",
        _init_setup_model: bool = True,
        scale_by_fan_in: bool | str = "auto",
        rehearsal: dict[str, Any] | None = None,
        hidden_decay: float | str = "auto",
        exploration: bool = True,
        **unknown: Any,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name not in ("self", "unknown", "__class__")}
        super().__init__(**arguments, **unknown)

    def _policy_defaults(self) -> dict[str, Any]:
        is_local = self.policy_kwargs.get("critic_kind", "local") == "local"
        return layered_defaults(self.policy_kwargs) | (_LOCAL_CRITIC if is_local else {})
