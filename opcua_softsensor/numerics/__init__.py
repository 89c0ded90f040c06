"""Calling CasADi cheaply, choosing sub-steps, machine code, and statistics of series."""

from opcua_softsensor.numerics.plugins import show_casadi_its_folder

show_casadi_its_folder()
