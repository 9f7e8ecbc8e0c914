"""The flexible law: a mixture of normal laws, which users know as its `kernels=`.

Here they are called normals, since a kernel is a compiled function. Each step has a `pull_back`
that carries a gradient in its result back to its arguments.
"""
