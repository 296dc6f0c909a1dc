"""Kernels: small numpy functions that numba compiles, where the `fast` extra is installed.

A kernel is written once, and runs as it stands without numba. It takes and gives only numbers and
float arrays. It keeps to the numpy that numba knows, and takes products from `operations`.
"""
