"""Each way of running, and its record of a decision."""

from dataclasses import fields, replace

import numpy as np
import pytest
import torch as th
from helpers import random_batch, random_network

from sb3_svpg.network.activity import Activity, join_activities
from sb3_svpg.recording import rates_by_iteration

UPWARD = {"settling": "upward", "connections": ("state_hidden", "hidden_action")}
SPIKES = {"coding": "spike", "spike_steps": 8}
COUNTS = ["n_spikes", "synaptic_operations", "neuron_updates"]
WAYS = {
    "SettlingOnRates": ({"rate_noise": 0.02}, ["drive", "iterations", "converged"]),
    "SettlingOnSpikes": (SPIKES, [*COUNTS, "trains"]),
    "UpwardOnRates": ({**UPWARD, "rate_noise": 0.02}, []),
    "UpwardOnSpikes": (UPWARD | SPIKES, [*COUNTS, "firing"]),
    "Cascade": ({**UPWARD, **SPIKES, "window": "rectangle", "window_length": None}, [*COUNTS, "firing"]),
}
each_way = pytest.mark.parametrize("way", WAYS)


def decide(way):
    network = random_network(**WAYS[way][0])
    return network, network(*random_batch(network, 6))


@each_way
def test_a_record_has_its_ways_fields_and_survives_splitting_joining_and_replay(way):
    network, activity = decide(way)
    assert type(network.way).__name__ == way
    assert [field.name for field in fields(activity)][4:] == WAYS[way][1]
    joined = join_activities([activity.select(slice(2)), activity.select(np.arange(2, 6))])
    replayed = network.replay(Activity.to_replay(activity.inputs, activity.keys, network.chosen(activity)))
    for again in (joined, replayed):
        th.testing.assert_close(vars(again), vars(activity), atol=0, rtol=0)


def test_decisions_of_another_way_are_refused_until_they_are_replayed():
    network, activity = decide("UpwardOnRates")
    network.dynamics = replace(network.dynamics, **SPIKES)
    with pytest.raises(ValueError, match="replay them first"):
        network.local_update(activity, np.ones(6), "feedback")
    assert network.local_update(network.replay(activity), np.ones(6), "feedback")["bias"].any()


def test_a_settling_network_refuses_the_layered_rule():
    network, activity = decide("SettlingOnRates")
    with pytest.raises(ValueError, match="needs settling='upward'; got 'synchronous'"):
        network.output_update(activity, np.ones(3), np.ones(6))


def test_an_upward_pass_is_the_same_at_every_iteration():
    network, activity = decide("UpwardOnRates")
    assert np.array_equal(
        rates_by_iteration(network, activity.inputs, 3), [network.infer(activity.inputs, activity.keys)] * 3
    )
