"""The recurrent winner-take-all network and its learning rules. Nothing here imports Stable-Baselines3."""
