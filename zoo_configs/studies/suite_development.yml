# The half of the suite on which defaults are chosen, for FeedbackSVPG and for PPO alike. The last model is scored.
# It needs `pip install minatar minigrid scikit-learn`.
seeds: [100, 101, 102]
checkpoints: 1
validation_episodes: 1
test_episodes: 50
tasks:
  CartPole:
    env: CartPole-v1
    methods: &short
      FeedbackSVPG:
        {algo: feedback_svpg, config: nothing_set, set: &short_set {n_timesteps: 100_000, n_envs: 16}}
      ReLU control:
        {algo: feedback_svpg, config: nothing_set, set: {<<: *short_set, policy: sb3_svpg.baselines.relu_control.ReLUControl}}
      PPO: {config: suite_ppo, set: {n_timesteps: 100_000}}
      random: {algo: random, seeds: 1}
  FrozenLake: {env: FrozenLake-v1, test_episodes: 1000, methods: *short}
  digits: {env: TableBandit-v0, env_kwargs: {table: digits}, test_episodes: 1000, methods: *short}
  Acrobot:
    env: Acrobot-v1
    methods: &long
      FeedbackSVPG:
        {algo: feedback_svpg, config: nothing_set, set: &long_set {n_timesteps: 300_000, n_envs: 16}}
      ReLU control:
        {algo: feedback_svpg, config: nothing_set, set: {<<: *long_set, policy: sb3_svpg.baselines.relu_control.ReLUControl}}
      PPO: {config: suite_ppo, set: {n_timesteps: 300_000}}
      random: {algo: random, seeds: 1}
  Pendulum: {env: Pendulum-v1, methods: *long}
  MountainCar: {env: MountainCar-v0, methods: *long}
  LunarLander: {env: LunarLander-v3, methods: *long}
  Hopper: {env: Hopper-v5, methods: *long}
  HalfCheetah: {env: HalfCheetah-v5, methods: *long}
  Breakout:
    env: MinAtarBreakout-v0
    methods: &pictures
      FeedbackSVPG:
        {algo: feedback_svpg, config: nothing_set, set: &pictures_set {n_timesteps: 300_000, n_envs: 16, policy: CnnRWTAPolicy}}
      ReLU control:
        {algo: feedback_svpg, config: nothing_set, set: {<<: *pictures_set, policy: sb3_svpg.baselines.relu_control.CnnReLUControl}}
      PPO: {config: suite_ppo, set: {n_timesteps: 300_000}}
      random: {algo: random, seeds: 1}
  Asterix: {env: MinAtarAsterix-v0, methods: *pictures}
  DoorKey-5x5:
    env: minigrid:MiniGrid-DoorKey-5x5-v0
    methods: &grid
      FeedbackSVPG:
        {algo: feedback_svpg, config: nothing_set, set: &grid_set {n_timesteps: 100_000, n_envs: 16, env_wrapper: [minigrid.wrappers.ImgObsWrapper, gymnasium.wrappers.FlattenObservation]}}
      ReLU control:
        {algo: feedback_svpg, config: nothing_set, set: {<<: *grid_set, policy: sb3_svpg.baselines.relu_control.ReLUControl}}
      PPO: {config: suite_ppo, set: {n_timesteps: 100_000, normalize: {norm_obs: false}, env_wrapper: [minigrid.wrappers.ImgObsWrapper, gymnasium.wrappers.FlattenObservation]}}
      random: {algo: random, seeds: 1, set: {env_wrapper: [minigrid.wrappers.ImgObsWrapper, gymnasium.wrappers.FlattenObservation]}}
