"""Speed, memory and the choice of defaults. Run ``python -m benchmarks --help``."""

import os

# Before NumPy loads: idle BLAS threads spin, which would count as CPU time.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
