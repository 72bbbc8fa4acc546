"""The recurrent winner-take-all network and its learning rules: tensors in, tensors out, no Stable-Baselines3."""
