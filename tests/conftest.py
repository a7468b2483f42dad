import os

# Before NumPy loads: as in the service, small matrix products are faster on one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
