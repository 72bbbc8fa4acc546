"""The paper's rate coding: iterate ``q = softmax per circuit(x J_in + b + q J_rec)`` to a fixed point."""

from dataclasses import dataclass

import numpy as np

from sb3_svpg.network import rules
from sb3_svpg.network.activity import Activity, no_winners
from sb3_svpg.network.backend import Update
from sb3_svpg.network.circuitry import Circuitry
from sb3_svpg.network.plain.rates import plan
from sb3_svpg.network.ways.settling import Settling
from sb3_svpg.network.ways.way import AnyBackend, Cost, Course


@dataclass(eq=False)
class SettledRates(Activity):
    """
    :param drive: ``x J_in + b``, from which the feedback phase settles too.
    :param converged: 1 where the iterations ended within the tolerance.
    """

    drive: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray


class SettlingOnRates(Settling):
    def infer(
        self, network: Circuitry, backend: AnyBackend, inputs: np.ndarray, keys: np.ndarray, deterministic: bool
    ) -> SettledRates:
        drive = backend.drive(network.tuned(inputs))
        rates, ends = backend.settle(drive, self.layout.even_rates, keys, self.schedules[bool(deterministic)])
        return SettledRates(inputs, keys, rates, no_winners(keys), drive, ends[:, 0], ends[:, 1])

    def _update(
        self, network: Circuitry, activity: Activity, state: np.ndarray, modulators: np.ndarray, feedback: bool
    ) -> Update:
        backend, rates, hidden = network.backend(), activity.rates, slice(self.layout.n_hidden)
        if feedback:
            state[:, hidden], schedule = rates[:, hidden], plan(self.dynamics, self.layout, self.blocks, False, True)
            held = backend.settle(SettledRates.of(activity).drive, state, activity.keys, schedule)[0]
            pre, post = rules.feedback_factors(rates, held, modulators)
        else:
            pre, post = rules.sampled_factors(rates, state, modulators)
        return backend.hebbian_update(network.tuned(activity.inputs), pre, post)

    def cost(self, network: Circuitry, activity: Activity) -> Cost:
        raise ValueError("A network that settles on rates has no count; call set_dynamics(coding='spike') first")

    def summary(self, network: Circuitry, activity: Activity) -> dict[str, float]:
        own = SettledRates.of(activity)
        return {"inference_iterations": own.iterations.mean(), "share_not_converged": 1 - own.converged.mean()}

    def course(self, network: Circuitry, activity: Activity) -> Course:
        n_iterations = int(SettledRates.of(activity).iterations[0])
        return Course(self.rates_by_iteration(network, activity.inputs, n_iterations)[:, 0])
