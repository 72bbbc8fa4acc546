"""Recording one decision of an RWTA network, and drawing it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from stable_baselines3.common import logger
from stable_baselines3.common.callbacks import BaseCallback

from sb3_svpg.common.checks import check_integer
from sb3_svpg.network.layout import Layout
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.network.synapses.compression import stored_bits

__all__ = ["DecisionFigures", "Recording", "plot_filters", "record_decision"]

_MOST_CIRCUITS_DRAWN = 24


@dataclass(frozen=True)
class Recording:
    """
    :param rates: (time, neuron): q after each iteration, or the spike traces after each step.
    :param spikes: (step, neuron), hidden neurons first; None in rate coding, as are the fields after it.
    :param input_spikes: (step, input).
    :param synaptic_operations: each spike counts once for every nonzero weight that it meets.
    :param neuron_updates: every input and every neuron counts once on each step.
    :param stored_bits: of the actor's weights, maps of missing synapses, biases and input gains; in either coding.
    """

    layout: Layout
    action: np.ndarray
    rates: np.ndarray
    spikes: np.ndarray | None = None
    input_spikes: np.ndarray | None = None
    n_spikes: int | None = None
    synaptic_operations: int | None = None
    neuron_updates: int | None = None
    stored_bits: int | None = None

    def plot_raster(self) -> Figure:
        """The spikes of the inputs, the top hidden layer's first 24 circuits in bands, and the action circuits."""
        if self.spikes is None or self.input_spikes is None:
            raise ValueError("A rate-coded decision has no spikes; call model.set_dynamics(coding='spike') first")
        layout, offsets = self.layout, self.layout.offsets.astype(int)
        first_drawn = layout.hidden[-1].circuits.start if layout.hidden else 0
        groups = {
            "hidden circuit": range(first_drawn, min(layout.n_circuits, first_drawn + _MOST_CIRCUITS_DRAWN)),
            "action neuron": range(layout.n_circuits, len(layout.sizes)),
        }
        groups = {name: circuits for name, circuits in groups.items() if circuits}
        figure = Figure((9, 7), layout="constrained")
        top, *panels = figure.subplots(
            1 + len(groups), sharex=True, height_ratios=[2, 5, 1.5] if layout.n_circuits else None
        )
        top.scatter(
            *self.input_spikes.nonzero(), s=max(1.5, 12 / layout.n_inputs**0.5), c="0.25", marker="s", linewidths=0
        )
        top.set(ylabel="input", ylim=(-0.5, layout.n_inputs - 0.5), xlim=(-1, len(self.spikes)))
        top.set_title(
            f"Action {self.action}: {self.n_spikes:,} spikes, {self.synaptic_operations:,} synaptic operations"
        )
        for axes, (name, circuits) in zip(panels, groups.items(), strict=True):
            base = offsets[circuits[0]]
            for circuit in circuits:
                first, stop = offsets[circuit], offsets[circuit + 1]
                steps, neurons = self.spikes[:, first:stop].nonzero()
                axes.axhspan(first - base - 0.5, stop - base - 0.5, color="0.93" if circuit % 2 else "white", zorder=0)
                axes.scatter(steps, neurons + first - base, s=12, color=f"C{circuit % 10}", marker="|", linewidths=1)
            axes.set(ylabel=name, ylim=(-0.5, stop - base - 0.5))
            if name == "hidden circuit":
                axes.set_yticks(offsets[circuits] - base + (layout.sizes[0] - 1) / 2, map(str, circuits))
        for axes in (top, panels[-1]):
            axes.locator_params("y", integer=True)
        panels[-1].set_xlabel("step")
        return figure

    def plot_rates(self) -> Figure:
        """How the hidden and the action rates settle."""
        n_hidden, time = self.layout.n_hidden, np.arange(1, len(self.rates) + 1)
        figure = Figure((9, 5.5), layout="constrained")
        *hidden, action = figure.subplots(2 if n_hidden else 1, sharex=True, squeeze=False)[:, 0]
        for axes in hidden:
            extent = (0.5, len(time) + 0.5, -0.5, n_hidden - 0.5)
            image = axes.imshow(self.rates[:, :n_hidden].T, "Greys", aspect="auto", origin="lower", extent=extent)
            image.set(clim=(0, 1), interpolation="nearest")
            axes.set(ylabel="hidden neuron")
            figure.colorbar(image, axes.inset_axes((1.02, 0, 0.02, 1)), label="rate")
        for neuron, rates in enumerate(self.rates[:, n_hidden:].T):
            action.plot(time, rates, marker="o" if self.spikes is None else None, label=str(neuron))
        action.set(xlabel="iteration" if self.spikes is None else "step", ylabel="action rate", ylim=(-0.03, 1.03))
        action.locator_params("x", integer=True)
        if self.layout.n_action <= 12:
            action.legend(title="neuron", fontsize="small", ncols=2, loc="center left", bbox_to_anchor=(1, 0.5))
        figure.suptitle(f"Action {self.action}")
        return figure


def rates_by_iteration(network: RWTANetwork, inputs: np.ndarray, n_iterations: int) -> np.ndarray:
    """The rates after each iteration of deterministic inference: (iteration, sample, neuron)."""
    rates = network.way.rates_by_iteration(network, inputs, n_iterations)
    return rates[np.minimum(np.arange(n_iterations), len(rates) - 1)]


def record_decision(model: Any, observation: Any, state: Any = None, action_masks: Any = None) -> Recording:
    """Record what ``model.predict(observation, deterministic=True)`` does. It leaves the model as it was.

    :param model: an SVPG model or an RWTAPolicy.
    :param state: of a memory, as ``predict`` returned it; by default that of an episode's start.
    :param action_masks: as for ``predict``.
    """
    policy = getattr(model, "policy", model)
    if (count := len(policy.encoder.flatten(observation)[0])) != 1:
        raise ValueError(f"record_decision takes one observation; got a batch of {count}")
    if state is not None and policy.memory is None:
        raise ValueError("record_decision got a state, and this policy has no memory")
    values = policy.perceive(observation, None if state is None else policy.memory.resumed(state, None, 1))
    allowed = policy.masks.checked(policy.masks.observed(observation) if action_masks is None else action_masks, 1)
    actions, activity = policy.decide(values, True, allowed)
    network = policy.network
    rates, spikes, input_spikes, counts = network.way.course(network, activity)
    recording = Recording(network.layout, actions[0], rates, spikes, input_spikes, *counts)
    return replace(recording, stored_bits=stored_bits(network))


def plot_filters(model: Any) -> Figure:
    """The first convolution's weights: a column for each channel, and a row for each of the picture's (the first 8).

    :param model: a model or a policy with convolutions.
    """
    network = getattr(model, "policy", model).network
    path = next((path for path in network.paths if path.windows and path.source.is_state), None)
    if path is None:
        raise ValueError("This model has no convolution of its inputs, so it has no filters; see 'CnnRWTAPolicy'")
    filters = network.blocks()[path.name].numpy(force=True).reshape(*path.windows.size, -1)[:, :, :8]
    framed = np.pad(filters, ((0, 1), (0, 1), (0, 0), (0, 0)), constant_values=np.nan).transpose(2, 0, 3, 1)
    (n_rows, height, n_columns, _), limit = framed.shape, abs(filters).max()
    figure = Figure((10, 1.3 + 10 * n_rows / n_columns), layout="constrained")
    axes, extent = figure.subplots(), (-0.5, n_columns - 0.5, n_rows - 0.5, -0.5)
    image = axes.imshow(framed.reshape(n_rows * height, -1), "RdBu_r", vmin=-limit, vmax=limit, extent=extent)
    axes.set(xlabel="channel", ylabel="picture's\nchannel", yticks=range(n_rows), frame_on=False)
    axes.set_xticks(range(0, n_columns, network.layout.circuit_size))
    figure.colorbar(image, ax=axes, label="weight")
    return figure


class DecisionFigures(BaseCallback):
    """Send the figures of a decision to TensorBoard, as ``decision/rates`` and ``decision/raster``.

    :param every: env steps between figures.
    :param observation: what to decide on; by default the first env's latest observation.
    """

    def __init__(self, every: int = 10_000, observation: Any = None) -> None:
        super().__init__()
        check_integer("every", every, 1)
        self.every, self.observation = every, observation

    def _on_step(self) -> bool:
        if self.num_timesteps % self.every < self.training_env.num_envs:
            model: Any = self.model
            latest = model._last_obs
            first = {key: part[0] for key, part in latest.items()} if isinstance(latest, dict) else latest[0]
            memory, masks = model._last_memory, model._last_masks
            context = None if memory is None else (memory[:1],), None if masks is None else masks[0]
            recording = record_decision(
                model, *((first, *context) if self.observation is None else (self.observation,))
            )
            figures = {"rates": recording.plot_rates()}
            if recording.spikes is not None:
                figures["raster"] = recording.plot_raster()
            for name, figure in figures.items():
                self.logger.record(f"decision/{name}", logger.Figure(figure, False), ("stdout", "log", "json", "csv"))
        return True
