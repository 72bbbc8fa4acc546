"""A dense network's spikes in Brian2: neuron groups for its layers, and synapses for its projections and circuits."""

from typing import Any

import numpy as np

from sb3_svpg.common.checks import missing_extra
from sb3_svpg.export.description import Layer, Network

try:
    import brian2
    from brian2.devices.device import RuntimeDevice
except ImportError as error:
    raise missing_extra("Brian2", "brian2") from error
except AttributeError as error:
    raise missing_extra("Brian2 2.10, or NumPy below 2.4", "brian2") from error

STEP = 1 * brian2.ms
_AGE = "age = (t_in_timesteps - first_step) % n_steps : integer (shared)"
_IS_DUE = "floor({0} * (age + 1) + 0.5) > floor({0} * age + 0.5)"
_NEURON = f"""
{_AGE}
resting : 1 (constant)
current : 1
slow : 1
fast : 1
u : 1
chance : 1
claim : 1
rivals : 1
before : 1
owed : 1
draw : 1 (linked)
"""


def _check_device() -> None:
    if not isinstance(device := brian2.get_device(), RuntimeDevice):
        raise ValueError(
            f"to_brian2 does not support Brian2's standalone mode ({type(device).__name__}), since a policy takes new "
            "observations between runs. Call brian2.set_device('runtime')"
        )


class Circuitry:
    """Everything runs in one slot of Brian's schedule, in the order in which it is added here."""

    def __init__(self, network: Network) -> None:
        _check_device()
        self.dynamics, self.fires_in_turn = network.dynamics, network.dynamics.is_cascade
        self.clock, self.network, self.n_turns = brian2.Clock(STEP), brian2.Network(), 0
        self.groups: dict[str, Any] = {}
        # Every part shares these names, so that a run needs none from its caller.
        self.names = {"n_steps": self.dynamics.spike_steps, "firing_rate": float(self.dynamics.firing_rate)}
        self.shared = {"clock": self.clock, "namespace": self.names}
        self.show(np.zeros((1, network.n_inputs)))
        pathways = [(one.source, one.target, one.effective()) for one in network.projections]
        if self.dynamics.top_down:
            pathways += [(to, by, matrix.T) for by, to, matrix in pathways if not (by.is_input or by is to)]
        for layer in network.layers:
            self._add_layer(layer, network.resting[layer.neurons])
        self._add_inputs(network.n_inputs)
        # In a cascade a layer's spikes arrive within the step; otherwise, once all layers have fired.
        layers = network.layers
        for stage in [network.inputs, *([(layer,) for layer in layers] if self.fires_in_turn else [layers])]:
            for layer in (layer for layer in stage if not layer.is_input):
                self._fire(layer)
            for pathway in (pathway for pathway in pathways if pathway[0] in stage):
                self._add_synapses(*pathway)

    def show(self, rates: np.ndarray) -> None:
        """Begin a decision on the next step. Each row of input rates lasts for one decision, and the last one stays."""
        _check_device()
        self.names["first_step"] = round(float(self.network.t / STEP))
        self.names["input_rates"] = brian2.TimedArray(rates.astype(np.float64), dt=self.dynamics.spike_steps * STEP)

    def _next(self, *parts: Any) -> None:
        self.n_turns += 1
        for part in parts:
            part.when, part.order = "groups", self.n_turns

    def _then(self, group: Any, code: str) -> None:
        self._next(group.run_regularly(code, name=f"{group.name}_turn{self.n_turns}"))

    def _add_inputs(self, count: int) -> None:
        rate = "firing_rate * input_rates(t - first_step * dt, i)"
        fires = _IS_DUE.format(rate) if self.dynamics.spike_timing == "even" else f"rand() < {rate}"
        group = brian2.NeuronGroup(count, _AGE, threshold=fires, reset="", **self.shared, name="state")
        self._next(group.thresholder["spike"])
        self.groups["state"] = group
        self.network.add(group)

    def _add_layer(self, layer: Layer, resting: np.ndarray) -> None:
        if self.dynamics.spike_timing == "even":
            fires = f"before == 0 and {_IS_DUE.format('firing_rate')}"
        else:
            fires = "before <= draw / firing_rate and draw / firing_rate < before + chance"
        group = brian2.NeuronGroup(
            layer.size, _NEURON, threshold=fires, reset="owed -= 1", **self.shared, name=layer.name
        )
        group.resting = resting
        # One inhibitory unit for each circuit holds the draw that its neurons share.
        circuits = brian2.NeuronGroup(len(layer.sizes), "draw : 1", **self.shared, name=f"{layer.name}_circuits")
        group.draw = brian2.linked_var(circuits, "draw", index=self._circuit_of(layer))
        self._then(circuits, "draw = rand()")
        self._then(group, "\n".join(f"{name} *= int(age > 0)" for name in ("current", "slow", "fast", "owed")))
        self.groups[layer.name] = group
        self.network.add(group, circuits)

    def _circuit_of(self, layer: Layer) -> np.ndarray:
        return np.repeat(np.arange(len(layer.sizes)), layer.sizes)

    def _fire(self, layer: Layer) -> None:
        group, dynamics = self.groups[layer.name], self.dynamics
        if dynamics.decays:
            lines = [
                f"{name} = ({name} + current) * {decay}"
                for name, decay in zip(("slow", "fast"), dynamics.decays, strict=True)
            ]
            slow, fast = (f"{decay / (1 - decay)} * (1 - {decay} ** (age + 1))" for decay in dynamics.decays)
            lines += ["current = 0", f"u = resting + (slow - fast) / ({slow} - {fast})"]
        else:
            lines = [f"u = resting + current / clip(age + 1, 1, {dynamics.window_steps})"]
        self._then(group, "\n".join(lines))
        self._inhibit(layer, "rivals", "exp(clip(u_pre - u_post, -80, 80))")
        is_due, n_spikes = _IS_DUE.format("firing_rate"), "floor(firing_rate * (age + 1) + 0.5)"
        claim = (
            f"claim = {n_spikes} * chance + owed"
            if self.fires_in_turn
            else f"owed += chance * int({is_due})\nclaim = owed"
        )
        self._then(group, f"chance = 1 / rivals\n{claim}")
        is_ahead = "int(claim_pre > claim_post or (claim_pre == claim_post and i < j))"
        self._inhibit(layer, "before", is_ahead if dynamics.spike_timing == "even" else "chance_pre * int(i < j)")
        self._next(group.thresholder["spike"])
        self._next(group.resetter["spike"])

    def _inhibit(self, layer: Layer, total: str, term: str) -> None:
        """Lateral synapses give each neuron a sum over its circuit."""
        group, circuit_of = self.groups[layer.name], self._circuit_of(layer)
        lateral = brian2.Synapses(
            group, group, f"{total}_post = {term} : 1 (summed)", **self.shared, name=f"{layer.name}_{total}"
        )
        sources, targets = np.nonzero(circuit_of[:, None] == circuit_of)
        lateral.connect(i=sources, j=targets)
        self._next(*lateral.summed_updaters.values())
        self.network.add(lateral)

    def _add_synapses(self, source: Layer, target: Layer, weights: np.ndarray) -> None:
        sources, targets = np.nonzero(weights)
        if not len(sources):
            return
        dynamics, effects = self.dynamics, {"pre": "current_post += w"}
        length, delays = dynamics.window_steps, {}
        if not dynamics.decays and length < dynamics.spike_steps:
            # A spike leaves the rectangle again, unless a new decision has begun.
            effects["leaving"], delays["leaving"] = f"current_post -= w * int(age_post >= {length})", length * STEP
        ends = self.groups[source.name], self.groups[target.name]
        synapses = brian2.Synapses(
            *ends,
            "w : 1 (constant)",
            on_pre=effects,
            delay=delays,
            **self.shared,
            name=f"{source.name}_to_{target.name}",
        )
        synapses.connect(i=sources, j=targets)
        synapses.w = weights[sources, targets] / dynamics.firing_rate
        self._next(*(getattr(synapses, name) for name in effects))
        self.network.add(synapses)
