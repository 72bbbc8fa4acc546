import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv
from svpg_envs import accuracy

from sb3_svpg import FeedbackSVPG
from sb3_svpg.baselines.relu_control import CnnReLUControl, ReLUControl
from sb3_svpg.export import to_onnx


@pytest.mark.parametrize("kind, shape", [(ReLUControl, (5,)), (CnnReLUControl, (8, 8))])
def test_its_update_is_autograds_for_a_relu_network(kind, shape):
    env = ScriptedEnv(spaces.Box(0, 1, shape), spaces.Discrete(3))
    policy = FeedbackSVPG(kind, env, seed=0, policy_kwargs={"n_circuits": [3, 2], "gentle_start": False}).policy
    network, rng = policy.network, np.random.default_rng(0)
    activity = policy.decide(rng.random((9, network.layout.n_inputs)))[1]
    modulators = rng.normal(size=9).astype(np.float32)
    weights = {name: block.clone().requires_grad_() for name, block in network.blocks().items()}
    sent = network.transmitted(activity.inputs)
    for path in network.paths:
        if path.windows:
            cells = sent.new_zeros(9, int(np.prod(path.windows.padded)))
            cells[:, path.windows.places] = sent
            planes = cells.unflatten(1, path.windows.padded).permute(0, 3, 1, 2)
            filters = weights[path.name].reshape(*path.windows.size, -1).permute(3, 2, 0, 1)
            drive = th.conv2d(planes, filters, stride=path.windows.stride).permute(0, 2, 3, 1).flatten(1)
        else:
            drive = sent @ weights[path.name]
        potentials = drive + weights["bias"][path.target.neurons]
        sent = potentials.relu()
    log_probs = potentials.log_softmax(1)[range(9), activity.winners[:, 0] - network.layout.n_hidden]
    (th.tensor(modulators) * log_probs).mean().backward()
    update = network.local_update(activity, modulators, "feedback")
    for path in network.paths:
        th.testing.assert_close(update[path.name], weights[path.name].grad, rtol=1e-3, atol=1e-6)


def test_it_learns_xor_and_is_saved_as_itself(tmp_path):
    model = FeedbackSVPG(ReLUControl, "ParityBandit-v0", seed=0, n_steps=256).learn(2048)
    model.save(tmp_path / "model")
    loaded = FeedbackSVPG.load(tmp_path / "model")
    assert type(loaded.policy.critic.network) is type(model.policy.network)
    assert accuracy(loaded, model.env.envs[0].unwrapped) == 1


def test_what_needs_circuits_is_refused(tmp_path):
    model = FeedbackSVPG(ReLUControl, "CartPole-v1")
    with pytest.raises(ValueError, match="needs coding='rate'"):
        model.set_dynamics(coding="spike")
    with pytest.raises(ValueError, match="no circuits to export"):
        to_onnx(model, tmp_path / "policy.onnx")
    with pytest.raises(ValueError, match="needs hidden_credit='feedback'"):
        FeedbackSVPG(ReLUControl, "CartPole-v1", hidden_credit="sampled")
