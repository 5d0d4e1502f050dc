"""From the user's options to the kernels' problem and buffers."""
