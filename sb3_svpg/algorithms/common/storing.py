"""Saving and loading a model with an RWTA policy, whichever class learned it."""

from collections.abc import Iterable
from typing import Any, Self

import torch as th
from stable_baselines3.common.type_aliases import GymEnv

from sb3_svpg.algorithms.common import env_checks, restoring, seeding
from sb3_svpg.algorithms.common.settings import warn_if_unpruned
from sb3_svpg.common.saving import ModelFile, SafelySaved
from sb3_svpg.policy import RWTAPolicy


class StoredAlgorithm(SafelySaved):
    # Classes of one kind have the same settings, and take them from each other's files.
    learner_kind: str
    policy: RWTAPolicy  # type: ignore[assignment]
    # Whether a VecNormalize stood between the env and the policy.
    _is_normalised: bool
    _seeds_due: seeding.Due

    def save(self, path: ModelFile, exclude: Iterable[str] | None = None, include: Iterable[str] | None = None) -> None:
        self._note_policy_options()
        self.learner_kind = self.learner_kind  # SB3 saves an instance's attributes, and not its class's.
        super().save(path, exclude, include)
        warn_if_unpruned(self.policy, "A model was saved", with_share=False)

    @classmethod
    def load(
        cls,
        path: ModelFile,
        env: GymEnv | None = None,
        device: th.device | str = "auto",
        custom_objects: dict[str, Any] | None = None,
        print_system_info: bool = False,
        force_reset: bool = True,
        **kwargs: Any,
    ) -> Self:
        """SB3's ``load``. It also takes ``frozen``, ``feedback_synapses`` and the options of ``set_dynamics``, directly
        or in ``policy_kwargs``. Any other policy option must be as it was saved.
        """
        saved = restoring.read(cls, path, dict(custom_objects or {}), kwargs, print_system_info)
        saved = cls._fit_saved(saved, device)
        env = saved.attributes.pop("env", None) if env is None else env
        # On the CPU first, since not every device can hold the float64 statistics.
        model = cls(policy=saved.attributes["policy_class"], env=env, device="cpu", _init_setup_model=False)  # type: ignore[call-arg]
        vars(model).update(restoring.attributes_for(model.env, saved, force_reset))
        with seeding.torch_left_alone(model.seed):
            model._setup_model()
        restoring.fill(model, saved, device)
        model._seed_loaded(is_asked="seed" in {*kwargs, *(custom_objects or ())})
        if "_is_normalised" not in saved.attributes:
            model._is_normalised = restoring.was_normalised(saved, model)
        model._check_normalisation(model.env)
        warn_if_unpruned(model.policy, "This model was saved")
        model._after_load(force_reset)
        return model

    def set_parameters(
        self, load_path_or_dict: Any, exact_match: bool = True, device: th.device | str = "auto"
    ) -> None:
        """SB3's, but weights that would mean something else here are refused, and the optimizers keep their options."""
        source = restoring.fitting_parameters(self, load_path_or_dict)
        with restoring.own_optimizer_options(self):
            super().set_parameters(source, exact_match, "cpu" if device == "auto" else device)
        self._note_policy_options()
        self._weights_changed()

    @classmethod
    def _fit_saved(cls, saved: restoring.Saved, device: th.device | str) -> restoring.Saved:
        """Change or refuse what this class cannot take from a file."""
        return saved

    def _seed_loaded(self, is_asked: bool) -> None:
        self._seeds_due = seeding.seed_loaded(self, is_asked)

    def _after_load(self, force_reset: bool) -> None:
        """Called when ``load`` has made this model."""

    def _weights_changed(self) -> None:
        """Called when something other than learning has changed the weights."""

    def _note_policy_options(self) -> None:
        self.policy_kwargs = {**self.policy_kwargs, **self.policy.all_options()}

    def _check_normalisation(self, env: Any) -> None:
        self._is_normalised = env_checks.check_normalisation(env, self.policy.encoder, self._is_normalised)
