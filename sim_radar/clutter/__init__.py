"""Echoes of the ground. A synthesis lays them out in range, pulse by pulse, and the receiver makes samples of that."""

from sim_radar.aircraft import Pose
from sim_radar.clutter.ground import Ground
from sim_radar.clutter.lattice import Lattice
from sim_radar.clutter.receiver import Receiver
from sim_radar.clutter.scatterers import Scatterers
from sim_radar.scenario import Clutter
from sim_radar.world import World
from stream_proc.arrays import Samples

_NARROW_BAND = 0.05  # of the carrier; the lattice gives all frequencies of a pulse the carrier's Doppler


class ClutterEchoes:
    def __init__(self, world: World, clutter: Clutter) -> None:
        self.receiver = Receiver(world)
        wide = world.radar.bandwidth_hz > _NARROW_BAND * world.radar.carrier_hz
        synthesis = (
            Scatterers if clutter.synthesis == "scatterers" or (clutter.synthesis == "auto" and wide) else Lattice
        )
        self.synthesis = synthesis(Ground(world, clutter), self.receiver)

    def echoes(self, first_pulse: int, pose: Pose) -> Samples:
        """[pulse, channel, sample], for the consecutive pulses that `pose` describes."""
        return self.receiver.samples(self.synthesis.profiles(first_pulse, pose), pose.reference_range_m)
