"""Learning from a replay of past steps: :class:`sb3_svpg.ReplaySVPG` (ours)."""
