"""What makes a real radar's samples and bearings fit to use. `compress` runs all of it.

The stream is cut into blocks at fixed pulse numbers. Every repair tests a block, or a bounded number of past blocks,
for its own fault, and does nothing unless the fault is there. A replay that starts `Conditioner.warm_up` pulses early,
with the pointing's calibration, therefore repeats every result exactly.
"""
