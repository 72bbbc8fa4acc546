"""Learning after each rollout: :class:`sb3_svpg.SVPG` and :class:`sb3_svpg.FeedbackSVPG`."""
