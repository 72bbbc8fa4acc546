"""One pass from the inputs up (ours): ``q_l = softmax per circuit(b_l + x_l-1 J)``. Its record is the rates alone."""

import numpy as np

from sb3_svpg.network.activity import Activity, no_winners
from sb3_svpg.network.circuitry import Circuitry
from sb3_svpg.network.ways.upward import Upward
from sb3_svpg.network.ways.way import AnyBackend, Cost, Course


class UpwardOnRates(Upward):
    def infer(
        self, network: Circuitry, backend: AnyBackend, inputs: np.ndarray, keys: np.ndarray, deterministic: bool
    ) -> Activity:
        tuned = network.tuned(inputs)
        if deterministic or not self.dynamics.rate_noise:
            rates = backend.upward(tuned)
        else:
            # One iteration with the layers in turn is the same pass, with noise on what each one sends.
            rates = backend.settle(backend.drive(tuned), self.layout.even_rates, keys, self.schedules[False])[0]
        return Activity(inputs, keys, rates, no_winners(keys))

    def presynaptic(self, network: Circuitry, activity: Activity) -> tuple[np.ndarray, np.ndarray]:
        return network.tuned(activity.inputs), activity.rates

    def cost(self, network: Circuitry, activity: Activity) -> Cost:
        """A rate that is not 0 counts as one spike would."""
        sources = np.concatenate([activity.rates, network.tuned(activity.inputs)], 1)
        return Cost(float(np.count_nonzero(sources, 0) @ network.backend().fan_out(False)), float(sources.size))

    def summary(self, network: Circuitry, activity: Activity) -> dict[str, float]:
        return {"inference_iterations": 1.0, "share_not_converged": 0.0}

    def course(self, network: Circuitry, activity: Activity) -> Course:
        return Course(activity.rates)
