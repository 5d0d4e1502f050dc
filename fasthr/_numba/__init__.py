"""How kernels are compiled, cached and run. Only this room touches Numba's private interfaces."""
