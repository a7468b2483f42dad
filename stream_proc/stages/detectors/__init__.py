"""The choices of `mti.method`."""
