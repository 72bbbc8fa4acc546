"""EP: Equilibrium Propagation (Scellier and Bengio 2017). It is supervised, so its env must give labels."""

from typing import Any, ClassVar

import numpy as np
import torch as th
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv, PyTorchObs, Schedule
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from sb3_svpg.baselines.base import Baseline
from sb3_svpg.common.checks import check_integer, check_number
from sb3_svpg.common.saving import SafePolicy

States = tuple[th.Tensor, th.Tensor]


class EquilibriumPolicy(SafePolicy):
    """A layered Hopfield network with states in [0, 1]. It answers with the most active output at equilibrium.

    :param free_steps: relaxation steps of the free phase.
    :param nudged_steps: those of the phase in which the outputs are pulled towards the label.
    :param step_size: ε of the relaxation.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        n_hidden: int = 200,
        free_steps: int = 20,
        nudged_steps: int = 4,
        step_size: float = 0.5,
        use_sde: bool = False,
    ) -> None:
        if not (isinstance(observation_space, spaces.Box) and isinstance(action_space, spaces.Discrete)):
            raise ValueError(f"EP needs Box observations and Discrete actions; got {observation_space}, {action_space}")
        super().__init__(observation_space, action_space)
        self.options = {"n_hidden": n_hidden, "free_steps": free_steps, "nudged_steps": nudged_steps}
        for name, value in self.options.items():
            check_integer(name, value, 1)
        check_number("step_size", step_size, 0, 1, above=True)
        self.step_size, self.first_action = step_size, int(action_space.start)
        self.hidden = nn.Linear(spaces.flatdim(observation_space), n_hidden)
        self.output = nn.Linear(n_hidden, int(action_space.n))
        for layer in (self.hidden, self.output):
            nn.init.xavier_uniform_(layer.weight)
            nn.init.zeros_(layer.bias)
        self.requires_grad_(False)
        self.optimizer = th.optim.SGD(self.parameters(), lr_schedule(1))

    def relax(
        self, drive: th.Tensor, start: States, n_steps: int, target: th.Tensor | None = None, beta: float = 0
    ) -> States:
        """Descend ``E + β ½‖y - target‖²``, with the states clipped to [0, 1]."""
        hidden, output = start
        for _ in range(n_steps):
            pull = self.output(hidden)
            if target is not None:
                pull = pull + beta * (target - output)
            hidden = hidden.lerp(th.addmm(drive, output, self.output.weight), self.step_size).clamp_(0, 1)
            output = output.lerp(pull, self.step_size).clamp_(0, 1)
        return hidden, output

    def forward(self, inputs: th.Tensor) -> tuple[th.Tensor, States]:
        """The input drive, and the free equilibrium."""
        drive = self.hidden(inputs)
        rest = th.zeros_like(drive), drive.new_zeros(len(drive), self.output.out_features)
        return drive, self.relax(drive, rest, self.options["free_steps"])

    def contrast(self, inputs: th.Tensor, drive: th.Tensor, free: States, labels: th.Tensor, beta: float) -> None:
        """Set ``.grad`` to minus the change in pre x post activity between the phases, divided by β."""
        target = nn.functional.one_hot(labels - self.first_action, self.output.out_features).to(drive)
        hidden, output = self.relax(drive, free, self.options["nudged_steps"], target, beta)
        scale = -1 / (beta * len(inputs))
        shift = scale * (hidden - free[0])
        self.hidden.weight.grad, self.hidden.bias.grad = shift.T @ inputs, shift.sum(0)
        self.output.weight.grad = scale * (output.T @ hidden - free[1].T @ free[0])
        self.output.bias.grad = scale * (output - free[1]).sum(0)

    def answer(self, free: States) -> th.Tensor:
        return free[1].argmax(1) + self.first_action

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> th.Tensor:
        return self.answer(self(th.as_tensor(observation).flatten(1).float())[1])

    def _get_constructor_parameters(self) -> dict[str, Any]:
        both_spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        return {**both_spaces, "lr_schedule": self._dummy_schedule, "step_size": self.step_size, **self.options}


class EP(Baseline, OnPolicyAlgorithm):
    """One step of all the envs is one batch; the labels come from ``info["label"]``.

    :param beta: strength of the nudge. Its sign is drawn for each batch, which cancels the first-order bias.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"MlpPolicy": EquilibriumPolicy}
    policy: EquilibriumPolicy  # type: ignore[assignment]

    def __init__(
        self, policy: str, env: GymEnv | str, learning_rate: float | Schedule = 0.1, beta: float = 0.5, **kwargs: Any
    ) -> None:
        check_number("beta", beta, 0, 1, above=True)
        self.beta = beta
        unused: dict[str, Any] = dict.fromkeys(("gamma", "gae_lambda", "ent_coef", "vf_coef", "max_grad_norm"), 0.0)
        super().__init__(policy, env, learning_rate, 1, use_sde=False, sde_sample_freq=-1, **unused, **kwargs)

    def collect_rollouts(self, env: VecEnv, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        callback.on_rollout_start()
        # A copy, since the env may write its next observations into the same array.
        inputs = th.tensor(self._last_obs, dtype=th.float32, device=self.device).flatten(1)
        drive, free = self.policy(inputs)
        actions = self.policy.answer(free).numpy(force=True)
        self._last_obs, rewards, dones, infos = env.step(actions)  # type: ignore[assignment]
        if "label" not in infos[0]:
            raise ValueError('EP is supervised: it needs an env that gives info["label"], such as MNISTBandit-v0')
        self.num_timesteps += env.num_envs
        callback.update_locals(locals())
        if not callback.on_step():
            return False
        self._update_info_buffer(infos, dones)
        self._batch = inputs, drive, free, th.tensor([info["label"] for info in infos], device=self.device)
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        self._update_learning_rate(self.policy.optimizer)
        self.policy.contrast(*self._batch, self.beta * (2 * np.random.randint(2) - 1))
        self.policy.optimizer.step()
        self._n_updates += 1

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_batch"]
