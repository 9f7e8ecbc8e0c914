"""The kernels of the flexible law. In this folder, a *kernel* is one normal law of its mixture."""
