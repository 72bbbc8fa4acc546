"""The equations in plain torch: the reference that tests hold the kernels to, and the path for other devices."""
