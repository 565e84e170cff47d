"""Compile the hot loops with Numba, once for each user and machine."""

from .decorators import compiled, compiled_simd, compiled_simd_step, compiled_step

__all__ = ["compiled", "compiled_simd", "compiled_simd_step", "compiled_step"]
