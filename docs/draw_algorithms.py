"""Draws the pictures of algorithms.md with the Python API: `python docs/draw_algorithms.py`."""

import matplotlib.pyplot as plt
import numpy as np
from pictures import save

from sim_radar import simulate
from stream_proc import analyse, range_doppler, range_profiles


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power / power.max())


def draw_walk() -> None:
    """Three fixed reflectors, in a beam that stares 30 degrees ahead of broadside."""
    flight = simulate(
        duration_s=0.4,
        antenna={"look_deg": 60, "scan_rate_deg_s": 0, "scan_half_width_deg": 0},
        targets=[{"range_m": 15500 + beyond_m, "snr_db": 70, "time_s": 0.2} for beyond_m in (-22, 3, 17)],
    )
    figure, both = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
    for axes, enabled, title in zip(both, (False, True), ("Without correction", "After walk"), strict=True):
        profiles = range_profiles(flight.pulses, flight.radar, {"walk": {"enabled": enabled}})
        near = profiles.sel(channel=0, range_m=slice(15460, 15540))
        power_db = decibels(np.abs(near.values.T) ** 2)
        mesh = axes.pcolormesh(near.time_s, near.range_m, power_db, vmin=-25, vmax=0, cmap="gray_r")
        axes.set(title=title, xlabel="Time (s)")
    both[0].set_ylabel("Range (m)")
    figure.colorbar(mesh, label="Power (dB)")
    save(figure, "walk")


def draw_mover() -> None:
    """Three movers over farmland. The beam crosses them abeam, half a second into the sweep."""
    movers = ((15500, 12, 27), (15320, -15, 30), (15700, 3, 30))
    flight = simulate(
        duration_s=1.0,
        antenna={"scan_half_width_deg": 9},
        clutter={"map": "fields"},
        targets=[{"range_m": r, "radial_mps": v, "snr_db": snr, "time_s": 0.5} for r, v, snr in movers],
    )
    radar, truth = flight.radar, flight.truth.crossings
    detections = analyse(flight.pulses, radar, map=False).logs["detections"]

    power_db = range_doppler(flight.pulses, radar, time_s=0.5)
    figure, axes = plt.subplots(figsize=(8, 3.6), layout="constrained")
    image = axes.pcolormesh(power_db.radial_speed_mps, power_db.range_m, power_db, cmap="gray_r", vmin=6, vmax=36)
    for side in (-1, 1):
        edge = axes.axvline(side * detections[0]["min_speed_mps"], color="tab:blue", linestyle="--")
    ring = {"marker": "o", "linestyle": "", "fillstyle": "none", "markersize": 16}
    (true,) = axes.plot([v for _, v, _ in movers], [r for r, _, _ in movers], color="tab:orange", **ring)
    speeds_mps, ranges_m = ([each[key] for each in detections] for key in ("radial_speed_mps", "range_m"))
    (found,) = axes.plot(speeds_mps, ranges_m, color="tab:green", **ring | {"marker": "s", "markersize": 22})
    labels = ["Edge of the clutter band", "Mover", "Detection"]
    figure.legend([edge, true, found], labels, loc="outside upper center", ncols=3, markerscale=0.5, frameon=False)
    axes.set(xlabel="Radial speed (m/s)", ylabel="Range (m)")
    figure.colorbar(image, label="Over the noise (dB)")
    save(figure, "clutter-band")

    crossing = next(each for each in truth if each.target == 0)
    detection = min(detections, key=lambda each: abs(each["range_m"] - crossing.range_m))
    curve, bearing_deg = detection["curve"], detection["bearing_deg"]
    figure, axes = plt.subplots(figsize=(8, 3.2), layout="constrained")
    axes.plot(bearing_deg + np.array(curve["offset_deg"]), curve["snr_db"], "k.", label="Sliding window")
    offset_deg = np.linspace(-0.6, 0.6) * radar.beamwidth_deg
    axes.plot(bearing_deg + offset_deg, np.polyval(curve["fit"], offset_deg), label="Fitted parabola")
    sigma_deg = detection["bearing_sigma_deg"]
    axes.axvspan(bearing_deg - sigma_deg, bearing_deg + sigma_deg, color="#b5e0b5", label="Reported, with error bar")
    axes.axvline(crossing.bearing_deg, color="tab:orange", label="True bearing")
    axes.set(xlabel="Bearing of the boresight (degrees)", ylabel="SNR (dB)")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    save(figure, "beam-crossing")


if __name__ == "__main__":
    draw_walk()
    draw_mover()
