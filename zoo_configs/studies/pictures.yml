# MNIST as 1 x 28 x 28 images, from reward, with CnnRWTAPolicy and nothing else set. The last model is the one scored.
seeds: 2
checkpoints: 1
tasks:
  MNIST:
    env: MNISTBandit-v0
    env_kwargs: {as_image: true}
    methods:
      FeedbackSVPG: {algo: feedback_svpg, set: {policy: CnnRWTAPolicy}}
