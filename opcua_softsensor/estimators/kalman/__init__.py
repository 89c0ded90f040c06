"""Kalman filters, extended and unscented.

`equations` has the algebra. A *kernel* applies it to one model: `dense` as compiled code for a small one, and `sparse`
with NumPy for a large one. `driver` runs a kernel over many steps and keeps it accurate and within bounds, and
`filter` offers all that as an Estimator.
"""
