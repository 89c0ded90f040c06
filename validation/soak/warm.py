"""Importing this does the slow part of a start, so that each service that is forked afterwards is spared it."""

import gc

from asyncua import Server

import opcua_softsensor.service.service  # noqa: F401
from opcua_softsensor.opcua.server.stack.nodes import add_standard_nodes
from validation.rigs.reactors import design_of

design_of({"model": "stirred-tank", "signals": {"do": {}, "irradiance": {}}})
add_standard_nodes(Server().iserver.aspace)
gc.freeze()  # a collection in the child would copy every page
