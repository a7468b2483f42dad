"""Settings of the repairs. Each acts only when it finds its fault, so there is seldom a need to turn one off."""

from pydantic import Field

from stream_proc.settings.section import Section

LONGEST_DELAY_S = 0.25


class RepairSettings(Section):
    pulsed_interference: bool = Field(True, description="Cut out the pulses of other radars.")
    narrowband_interference: bool = Field(True, description="Subtract carriers and data links in the band.")
    iq_imbalance: bool = Field(True, description="Balance the gain and phase of I and Q.")
    leakage: bool = Field(True, description="Subtract the converters' offset, and whatever else is in every pulse.")
    gain: bool = Field(True, description="Undo steps in the receiver's gain.")
    phase: bool = Field(True, description="Remove phase jitter, and with two channels or more, vibration too.")
    path: bool = Field(True, description="Smooth a live stream's positions, if the clutter shows them to be noisy.")
    holes: bool = Field(True, description="Fill zeroed and missing pulses with predicted clutter.")


class PointingSettings(Section):
    calibrate: bool = Field(
        True, description="Estimate the next two from the clutter, starting from their values. False fixes them."
    )
    offset_deg: float = Field(0.0, ge=-180, le=180, description="Added to the logged bearing, to give the true one.")
    delay_s: float = Field(
        0.0, ge=-LONGEST_DELAY_S, le=LONGEST_DELAY_S, description="How late the log shows each bearing."
    )
    sigma_deg: float = Field(
        0.0, ge=0, le=180, description="Standard error of the bearing while the clutter cannot check it, as in a hover."
    )
    velocity_sigma_mps: float = Field(
        0.02, ge=0, le=10, description="Standard error of the logged velocity, which limits the calibration."
    )
