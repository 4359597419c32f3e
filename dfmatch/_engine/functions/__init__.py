"""Users' width functions: running them from kernels, and checking them."""
