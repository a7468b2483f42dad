"""Draws the car on a road of methods.md from the processor's own stages, and prints the errors of its reports.

python docs/draw_dpca_and_ati.py
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from pictures import save

from sim_radar.scenario import load_scenario
from sim_radar.simulator import Simulator
from stream_proc import analyse
from stream_proc.arrays import Floats, Power, Samples
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection import detector
from stream_proc.messages import Detection

CPI_S = 0.6
SHOWN_S = 1.0  # when the beam is on the car
HALF_SIDE_M = 230.0
SPAN_DB = 40.0


@dataclass
class Shot:
    """What a detector saw in one sub-aperture. Arrays are [Doppler bin, range cell]."""

    first: Samples
    second: Samples  # balanced against the first, and turned so that the ground has the same phase in both
    statistic: Power
    along_m: Floats  # [bin]: from the boresight to the ground that has this Doppler
    range_m: Floats  # [cell]


def watch(simulator: Simulator, method: str) -> tuple[Shot, list[Detection]]:
    """Run the stages, and copy what the detector holds at `SHOWN_S`."""
    radar, shots = simulator.radar, {}

    class Watched(detector(method)):
        def combine(self, cpi: Cpi, covariances, target, ground, out: Power) -> None:
            super().combine(cpi, covariances, target, ground, out)
            (spectra,), (ground,) = self.spectra, ground  # the swath is one block
            doppler_hz = np.fft.fftfreq(len(out), radar.clock.pri_s)
            along_m = doppler_hz * radar.wavelength_m * radar.reference_range_m / (2 * radar.speed_mps)
            range_m = radar.reference_range_m + (np.arange(out.shape[1]) - out.shape[1] / 2) * self.grid.cell_m
            images = spectra[:, 0] / ground[:, :1], spectra[:, 1] / ground[:, 1:]
            shots[radar.clock.seconds(cpi.anchor)] = Shot(*images, out.copy(), along_m, range_m)

    result = analyse(simulator.batches(), radar, {"mti": {"cpi_s": CPI_S}}, detector=Watched, map=False)
    return shots[min(shots, key=lambda time_s: abs(time_s - SHOWN_S))], result.logs["detections"]


def show(axes: Axes, shot: Shot, values: Floats, title: str, unit: str, **scale) -> None:
    order = np.argsort(shot.along_m)
    mesh = axes.pcolormesh(shot.along_m[order], shot.range_m, values[order].T, **{"cmap": "gray"} | scale)
    middle_m = shot.range_m.mean()
    axes.set(title=title, aspect=1, xlim=(-HALF_SIDE_M, HALF_SIDE_M), ylim=middle_m + np.array([-1, 1]) * HALF_SIDE_M)
    if unit:
        axes.figure.colorbar(mesh, label=unit, shrink=0.75)


def show_power(axes: Axes, shot: Shot, power: Floats, title: str) -> None:
    """All on one scale, whose top is the first image's brightest pixel."""
    power_db = 10 * np.log10(power / np.abs(shot.first).max() ** 2)
    show(axes, shot, power_db, title, "dB", vmin=-SPAN_DB, vmax=0)


def show_reports(axes: Axes, shot: Shot, simulator: Simulator, reports: list[Detection], title: str) -> None:
    """On the first image, with the aircraft's place at `SHOWN_S` as the origin."""
    show_power(axes, shot, np.abs(shot.first) ** 2, title)
    antenna_m = simulator.world.aircraft.pose(SHOWN_S).position_m[0]
    path_m = simulator.targets.position_m(np.array([0, simulator.scenario.duration_s]))[:, 0]
    found_m = np.array([[each["east_m"], each["north_m"], each["up_m"]] for each in reports]).reshape(-1, 3)
    for points_m, style, label in ((path_m, "c-", "the car's true path"), (found_m, "r+", "reports")):
        axes.plot(points_m[:, 1] - antenna_m[1], np.hypot(*(points_m - antenna_m)[:, ::2].T), style, label=label)
    axes.legend(loc="lower right")


def draw(simulator: Simulator, method: str) -> list[Detection]:
    shot, reports = watch(simulator, method)
    columns = 2 if method == "dpca" else 3
    figure, grid = plt.subplots(
        2, columns, figsize=(4.6 * columns, 7.6), sharex=True, sharey=True, layout="constrained"
    )
    axes, product = grid.ravel(), shot.first * shot.second.conj()
    show_power(axes[0], shot, np.abs(shot.first) ** 2, "a) First image")
    show_power(axes[1], shot, np.abs(shot.second) ** 2, "b) Second image")
    if method == "dpca":
        show_power(axes[2], shot, shot.statistic, "c) Their difference")
    else:
        show_power(axes[2], shot, np.abs(product), "c) Interferogram, magnitude")
        phase_deg = np.angle(product, deg=True)
        show(
            axes[3], shot, phase_deg, "d) Interferogram, phase", "degrees", cmap="twilight_shifted", vmin=-180, vmax=180
        )
        show(axes[4], shot, shot.statistic > 0, "e) Pixels over the threshold", "")
    bin_, cell = np.unravel_index(shot.statistic.argmax(), shot.statistic.shape)
    for each in axes:
        each.plot(shot.along_m[bin_], shot.range_m[cell], "o", color="orange", fillstyle="none", markersize=22)
    show_reports(axes[-1], shot, simulator, reports, f"{'abcdef'[len(axes) - 1]}) Result")
    figure.supxlabel("Along the track, from the boresight (m)")
    figure.supylabel("Slant range (m)")
    save(figure, method, colours=256, dpi=90)
    return reports


def main() -> None:
    simulator = Simulator(load_scenario("road"))
    print(
        "| Method | Time (s) | Error in range (m) | Error along the track (m) | Its error bar (m) |\n"
        + "|---" * 5
        + "|"
    )
    for method in ("dpca", "ati"):
        for report in draw(simulator, method):
            time_s = np.array([report["time_s"]])
            car_m = simulator.targets.position_m(time_s)[0, 0]
            range_m = np.linalg.norm(car_m - simulator.world.aircraft.pose(time_s).position_m)
            errors = f"{report['range_m'] - range_m:+.1f} | {report['north_m'] - car_m[1]:+.0f}"
            sigma_m = np.radians(report["bearing_sigma_deg"]) * simulator.radar.ground_range_m
            print(f"| `{method}` | {time_s[0]:.2f} | {errors} | {sigma_m:.0f} |")


if __name__ == "__main__":
    main()
