"""Saving and loading a model with an RWTA policy, whichever class learned it."""

from collections.abc import Iterable
from typing import Any, Self

import torch as th

from sb3_svpg.algorithms.common import restoring, seeding
from sb3_svpg.algorithms.common.settings import warn_if_unpruned
from sb3_svpg.common.saving import Archive, ModelFile, SafelySaved, built_despite_schedules
from sb3_svpg.policy import RWTAPolicy


class StoredAlgorithm(SafelySaved):
    # Classes of one kind have the same settings, and take them from each other's files.
    learner_kind: str
    policy: RWTAPolicy
    _seeds_due: seeding.Due

    def save(self, path: ModelFile, exclude: Iterable[str] | None = None, include: Iterable[str] | None = None) -> None:
        self._note_policy_options()
        self.learner_kind = self.learner_kind  # SB3 saves an instance's attributes, and not its class's.
        super().save(path, exclude, include)

    @classmethod
    def _restored(
        cls, archive: Archive, env: Any, replaced: dict[str, Any], options: dict[str, Any], given: dict[str, Any]
    ) -> Self:
        """``load`` also takes ``frozen``, ``feedback_synapses`` and the options of ``set_dynamics``, directly or in
        ``policy_kwargs``. Any other policy option must be as it was saved.
        """
        saved = restoring.read(cls, archive, dict(replaced), given, options["print_system_info"])
        saved = cls._fit_saved(saved, options["device"])
        env = saved.attributes.pop("env", None) if env is None else env

        def build(attributes: dict[str, Any]) -> Any:
            # On the CPU first, since not every device can hold the float64 statistics.
            model = cls(policy=attributes["policy_class"], env=env, device="cpu", _init_setup_model=False)
            vars(model).update(restoring.attributes_for(model.env, attributes, options["force_reset"]))
            with seeding.torch_left_alone(model.seed):
                model._setup_model()
            restoring.fill(model, saved, options["device"])
            return model

        model = built_despite_schedules(saved.attributes, build)
        model._seed_loaded(is_asked="seed" in {*given, *replaced})
        model._after_load(options["force_reset"])
        warn_if_unpruned(model.policy, "This model was saved")
        return model

    def _take_parameters(self, source: Any, exact_match: bool, device: th.device | str) -> None:
        """Weights that would mean something else here are refused, and the optimizers keep their options."""
        parameters = restoring.fitting_parameters(self, source) if isinstance(source, Archive) else source
        with restoring.own_optimizer_options(self):
            super()._take_parameters(parameters, exact_match, device)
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

    def _needs_raw_observations(self) -> bool:
        return self.policy.encoder.uses_bounds or bool(self.policy.encoder.count)
