"""Following a mover for seconds: the numerical work of the `wideband` and `two-look` detectors."""
