"""How a kernel becomes machine code. numba is imported only to compile; running needs only llvmlite and ctypes."""
