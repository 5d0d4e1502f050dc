"""What the kernels work on: the problem, the modes, and each stage's scratch."""
