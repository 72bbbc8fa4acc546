"""The paper's tasks as Gymnasium envs, and the wrappers they are built from. Importing this registers the ids."""

from gymnasium import register

from svpg_envs.wrappers import AliveReward, EvenlySpacedActions, ObservationNoise, UnitObservation

__all__ = ["AliveReward", "EvenlySpacedActions", "ObservationNoise", "UnitObservation"]

register("MNISTBandit-v0", "svpg_envs.mnist:MNISTBandit")
register("NoisyMNISTBandit-v0", "svpg_envs.mnist:make_noisy_mnist")
register("ParityBandit-v0", "svpg_envs.parity:ParityBandit")
register("DiscreteInvertedPendulum-v0", "svpg_envs.pendulum:make_pendulum", max_episode_steps=200)
register("VariableInvertedPendulum-v0", "svpg_envs.pendulum:make_pendulum", max_episode_steps=200)
register("NoisyInvertedPendulum-v0", "svpg_envs.pendulum:make_noisy_pendulum", max_episode_steps=200)
