"""Saving the manual's pictures."""

import io
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

IMAGES = Path(__file__).with_name("images")


def save(figure: Figure, name: str, folder: Path = IMAGES, colours: int = 64, dpi: int = 100) -> None:
    """With a palette of few colours, which keeps the file small."""
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=dpi)
    plt.close(figure)
    method = Image.Quantize.FASTOCTREE if colours <= 64 else Image.Quantize.MAXCOVERAGE
    Image.open(drawn).convert("RGB").quantize(colours, method).save(folder / f"{name}.png", optimize=True)
