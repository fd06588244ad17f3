"""A stand-in GPU: it runs the PTX that NVRTC makes from our kernels, beneath the unchanged `cuda` backend.

It is strict where a GPU would be silently wrong. It cannot show real concurrency or speed: its events read a
modelled clock, which counts the instructions that each warp runs.
"""


class DeviceFault(AssertionError):
    """Something that a real GPU would let pass, or answer with rubbish."""
