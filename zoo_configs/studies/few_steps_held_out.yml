# Ten tasks of DeepMind Control were split before any was run. Choices may be made on cartpole-swingup, cheetah-run,
# finger-spin, reacher-easy and walker-walk. These are the other five: run them once, when the defaults are settled.
# It needs `pip install ".[peers]"`, and MUJOCO_GL=disable on a machine with no screen.
seeds: [90, 91, 92]
checkpoints: 1
validation_episodes: 1
test_episodes: 5
tasks:
  ball_in_cup-catch:
    env: shimmy:dm_control/ball_in_cup-catch-v0
    methods: &methods
      ReplaySVPG:
        algo: replay_svpg
        set: &flat {n_timesteps: 15_000, env_wrapper: [gymnasium.wrappers.FlattenObservation]}
      ReLU control: {algo: replay_svpg, set: {<<: *flat, policy: sb3_svpg.baselines.relu_control.ReLUControl}}
      CrossQ:
        algo: sbx_crossq
        set: &alike
          <<: *flat
          learning_starts: 750
          learning_rate: 0.001
          batch_size: 128
          policy_kwargs: {net_arch: {pi: [64, 64], qf: [128, 128]}}
      # As we do, it makes about four updates a step, on targets of three rewards.
      SAC: {algo: sbx_sac, set: {<<: *alike, gradient_steps: 4, n_steps: 3}}
  cartpole-balance: {env: shimmy:dm_control/cartpole-balance-v0, methods: *methods}
  finger-turn_easy: {env: shimmy:dm_control/finger-turn_easy-v0, methods: *methods}
  reacher-hard: {env: shimmy:dm_control/reacher-hard-v0, methods: *methods}
  walker-run: {env: shimmy:dm_control/walker-run-v0, methods: *methods}
