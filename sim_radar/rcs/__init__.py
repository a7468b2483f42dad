"""Radar cross-sections of conducting meshes, and vehicles reduced to a few scattering centres.

A mesh is an array [facet, corner, 3] in metres, from `meshes` (files) or `shapes` (built in). `scattering` computes
its echo, with `rays` for shadows and bounces and `edges` for diffraction. `reduction` tabulates that by aspect,
`cache` keeps the tables, and `vehicle` turns them into points for the simulator. People and wind turbines are
`articulated` points from the start.
"""

from sim_radar.rcs.articulated import Person, Turbine
from sim_radar.rcs.shapes import BUILT_IN
from sim_radar.rcs.vehicle import Vehicle

Model = Vehicle | Person | Turbine

__all__ = ["BUILT_IN", "Model", "Person", "Turbine", "Vehicle"]
