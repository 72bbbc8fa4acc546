"""How well each rule's expected update aligns with the true policy gradient: python benchmarks/alignment.py

For small random networks and random rewards, the expectation over actions and hidden states is taken exactly, by
enumeration. Two gradients are true: that of the enumerated energy model, and that of the mean-field policy that
really acts (Theorem 1).
"""

from dataclasses import replace
from itertools import product

import numpy as np
import torch as th

from sb3_svpg.network import exact
from sb3_svpg.network.activity import Activity
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.layout import BLOCKS
from sb3_svpg.network.network import RWTANetwork

N_NETWORKS, N_STATES, N_INPUTS, N_ACTIONS = 20, 8, 5, 3
Blocks = dict[str, th.Tensor]


def true_gradients(network: RWTANetwork, activity: Activity, rewards: th.Tensor) -> dict[str, Blocks]:
    layout, state, rates = network.layout, th.tensor(activity.inputs[0]), th.tensor(activity.rates[0])
    weights = layout.join(network.blocks())
    states, chances = exact.joint_distribution(state, weights, layout)
    totals = {truth: dict.fromkeys(BLOCKS, th.zeros(())) for truth in ("energy model", "Theorem 1")}
    for neuron, reward in enumerate(rewards, layout.n_hidden):
        terms = (
            (chances @ states[:, neuron], exact.energy_model_gradient(state, [neuron], weights, layout)),
            (1, exact.exact_differential(state, rates, neuron, weights.j_rec, layout)),
        )
        for total, (factor, term) in zip(totals.values(), terms, strict=True):
            for name in BLOCKS:
                total[name] = total[name] + reward * factor * network.on_synapses(name, layout.split(term)[name])
    return totals


def expected_update(network: RWTANetwork, activity: Activity, rewards: th.Tensor, credit: str) -> Blocks:
    """The package's own update on every firing state, weighted by that state's chance of being drawn."""
    layout = network.layout
    states = exact.joint_distribution(th.tensor(activity.inputs[0]), layout.join(network.blocks()), layout)[0]
    winners = states.nonzero()[:, 1].reshape(len(states), -1).numpy()
    modulators = len(states) * activity.rates[0][winners].prod(1) * rewards.numpy()[winners[:, -1] - layout.n_hidden]
    repeated = replace(activity.select(np.zeros(len(states), int)), winners=winners)
    return network.local_update(repeated, modulators, credit)


def cosines(seed: int, scale: float) -> dict[tuple[str, str], list[float]]:
    th.manual_seed(seed)
    dynamics = Dynamics(settling="sequential", tolerance=1e-12, max_iterations=2000)
    network = RWTANetwork(N_INPUTS, [N_ACTIONS], 3, 3, init_scale=scale, dynamics=dynamics).double()
    samples = []
    for _ in range(N_STATES):
        activity = network(2 * th.rand(1, N_INPUTS).double().numpy() - 1, np.zeros(1, np.int64))
        rewards = th.randn(N_ACTIONS).double()
        updates = {credit: expected_update(network, activity, rewards, credit) for credit in ("sampled", "feedback")}
        samples.append(true_gradients(network, activity, rewards) | updates)

    def cosine(rule: str, truth: str, name: str) -> float:
        update, gradient = (sum(sample[kind][name] for sample in samples).ravel() for kind in (rule, truth))
        return np.nan if update.norm() < 1e-9 else (update @ gradient / update.norm() / gradient.norm()).item()

    pairs = [(rule, truth) for rule in ("sampled", "feedback") for truth in ("Theorem 1", "energy model")]
    return {pair: [cosine(*pair, name) for name in BLOCKS] for pair in pairs}


def layered_cosines(seed: int, depth: int, strength: float, scale: float) -> list[float]:
    """The bottom-up rule against autograd's policy gradient, in FeedbackSVPG's kind of network."""
    th.manual_seed(seed)
    dynamics, chain = Dynamics(settling="upward", feedback_strength=strength), ("state_hidden", "hidden_action")
    network = RWTANetwork(N_INPUTS, [N_ACTIONS], [8] * depth, 4, chain, 0, scale, 0, 1, dynamics, True).double()
    inputs, rewards = th.randn(N_STATES, N_INPUTS).double(), th.randn(N_STATES, N_ACTIONS).double()
    weights = [network.blocks()[path.name].clone().requires_grad_() for path in network.paths]
    sent = inputs
    for matrix in weights[:-1]:
        sent = 4 * (sent @ matrix).unflatten(1, (-1, 4)).softmax(2).flatten(1) - 1
    worth = (sent @ weights[-1]).softmax(1) * rewards
    every_action = np.tile(np.arange(N_ACTIONS), N_STATES)[:, None] + network.layout.n_hidden
    activity = network(inputs.numpy().repeat(N_ACTIONS, 0), np.zeros(len(every_action), np.int64))
    activity.winners = every_action
    update = network.local_update(activity, worth.detach().numpy().ravel(), "feedback")
    pairs = zip(update.values(), th.autograd.grad(worth.sum(), weights), strict=False)
    return [th.cosine_similarity(ours.ravel(), true.ravel(), 0).item() for ours, true in pairs]


def print_layered_table() -> None:
    print("| hidden layers | `init_scale` | β | cosine of each projection, from the inputs up |\n|---|---|---|---|")
    for depth, scale, strength in product((2, 3), (1.0, 3.0), (Dynamics().feedback_strength, 1.0)):
        columns = np.array([layered_cosines(seed, depth, strength, scale) for seed in range(N_NETWORKS)]).T
        cells = ", ".join(f"{row.mean():.3f} ± {row.std(ddof=1):.3f}" for row in columns)
        print(f"| {depth} | {scale:g} | {strength:g} | {cells} |")


def print_recurrent_table() -> None:
    print(f"| `init_scale` | rule | against | {' | '.join(BLOCKS)} |\n{'|---' * (3 + len(BLOCKS))}|")
    for scale in (1.0, 3.0):
        results = [cosines(seed, scale) for seed in range(N_NETWORKS)]
        for pair in results[0]:
            columns = np.array([result[pair] for result in results]).T
            cells = [
                "no update" if np.isnan(row).all() else f"{row.mean():.3f} ± {row.std(ddof=1):.3f}" for row in columns
            ]
            print(f"| {scale:g} | {' | '.join([*pair, *cells])} |")


if __name__ == "__main__":
    th.set_num_threads(1)
    print_layered_table()
    print()
    print_recurrent_table()
