"""The pass up and the rule down (ours), for one sample and for a band of samples."""
