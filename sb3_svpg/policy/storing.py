"""Saving and copying an RWTA policy, and taking weights from another."""

import uuid
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from sb3_svpg.common.saving import SafePolicy
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.policy import transfer, vectors
from sb3_svpg.policy.memory import Memory
from sb3_svpg.policy.observations import ObservationEncoder

# How often this process has opened each pickle of a policy.
_N_OPENED: Counter[uuid.UUID] = Counter()


class StoredPolicy(SafePolicy):
    """Any copy draws random numbers of its own, which follow from the seeds and the order of copying."""

    network: RWTANetwork
    encoder: ObservationEncoder
    memory: Memory | None
    rng: np.random.Generator
    options: dict[str, Any]
    # Whether the input options are an algorithm's defaults, which give way to those of loaded weights.
    has_default_inputs = False
    _n_state_dicts = 0

    def all_options(self) -> dict[str, Any]:
        """Every option with its value, so that a saved policy does not depend on today's defaults."""
        return {**self.options, **asdict(self.network.dynamics)}

    def check_source(self, source: dict[str, Any]) -> None:
        """Refuse weights that were learned under options that give them another meaning."""
        own = transfer.meaning(self.all_options())
        defaults = [inputs["input_gain"] for inputs in (transfer.PLAIN_INPUTS, transfer.CONDITIONED_INPUTS)]
        if self.has_default_inputs and source.get("input_gain") in defaults:
            own["input_gain"] = source["input_gain"]
        transfer.check_meaning(source, own)

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:
        state = super().state_dict(*args, **kwargs)
        if hasattr(state, "_metadata"):
            self._n_state_dicts += 1
            own = state._metadata[kwargs.get("prefix", "")[:-1]]
            own |= {"meaning": transfer.meaning(self.all_options()), "serial": self._n_state_dicts}
            own["inputs"] = transfer.inputs_of(self.observation_space)
        return state

    def _load_from_state_dict(self, state_dict: Any, prefix: str, local_metadata: dict[str, Any], *args: Any) -> None:
        self.check_source(local_metadata.get("meaning", {}))
        transfer.check_inputs(local_metadata.get("inputs", {}), self.observation_space)
        self._follow_keys(state_dict, f"{prefix}encoder.key_order")
        if self.has_default_inputs and f"{prefix}network.input_centre" in state_dict:
            is_conditioned = f"{prefix}network.input_gains" in state_dict
            self.options |= transfer.CONDITIONED_INPUTS if is_conditioned else transfer.PLAIN_INPUTS
            for network in (module for module in self.modules() if isinstance(module, RWTANetwork)):
                network.set_input_gain(None if is_conditioned else self.options["input_gain"])
        if self.options["action_readout"] != "graded":
            for name in ("coarseness", "valley_depth", "reach", "is_surveyed"):
                state_dict.pop(f"{prefix}grading.{name}", None)
        super()._load_from_state_dict(state_dict, prefix, local_metadata, *args)
        # Policies that were built with one seed would otherwise mirror each other's moves.
        local_metadata["n_loads"] = local_metadata.get("n_loads", 0) + 1
        self._branch_rng(local_metadata.get("serial", 0), local_metadata["n_loads"])

    def _follow_keys(self, state_dict: Any, name: str) -> None:
        """The inputs take the order that the weights were learned in, if those say."""
        order, encoder = state_dict.pop(name, None), self.encoder
        if encoder.keys:
            if order is not None and encoder.follow_keys(order) and self.memory is not None:
                self.memory = Memory(encoder, self.action_space)
            state_dict[name] = encoder.key_order

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "rng": self.rng.spawn(1)[0], "_pickle": uuid.uuid4(), "_fused": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        name = state.pop("_pickle")
        super().__setstate__(state)
        _N_OPENED[name] += 1
        self._branch_rng(_N_OPENED[name])

    def _branch_rng(self, *path: int) -> None:
        self.rng = np.random.default_rng([self.rng.bit_generator.random_raw(), *path])

    def parameters_to_vector(self) -> np.ndarray:
        """The parameters as in SB3, and then all else that the policy acts with, such as its input statistics."""
        return vectors.to_vector(self, super().state_dict())

    def load_from_vector(self, vector: np.ndarray) -> None:
        """If noise was added to the whole vector, only its parameters are taken."""
        self.load_state_dict(vectors.from_vector(self, super().state_dict(), np.asarray(vector)))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        both_spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        return {**both_spaces, "lr_schedule": self._dummy_schedule, **self.all_options()}
