"""What a person would see on the page."""

WHITE, TRACK_GREEN, TRUTH_PINK = (255, 255, 255), (110, 231, 168), (255, 122, 224)

_IMPORT = "const { map, scene } = await import('./static/main.js');"
_PIXELS = f"""async ([id, east, north, reach]) => {{
  {_IMPORT}
  const [x, y] = map.viewport.toScreen(east, north).map((css) => Math.round(css * devicePixelRatio));
  const side = 2 * reach + 1;
  return [...document.getElementById(id).getContext('2d').getImageData(x - reach, y - reach, side, side).data];
}}"""


def read(page, expression):
    return page.evaluate(f"async () => {{ {_IMPORT} return {expression}; }}")


def shows(page, canvas, east_m, north_m, colour, reach_px=0):
    """Whether a canvas has nearly this colour near a ground point."""
    data = page.evaluate(_PIXELS, [canvas, east_m, north_m, reach_px])
    pixels = (data[start : start + 4] for start in range(0, len(data), 4))
    return any(alpha > 90 and max(abs(a - b) for a, b in zip(rgb, colour, strict=True)) < 45 for *rgb, alpha in pixels)


def is_inked(page, canvas, east_m, north_m, reach_px=0):
    return any(page.evaluate(_PIXELS, [canvas, east_m, north_m, reach_px])[3::4])


def on_screen(page, east_m, north_m):
    x, y = read(page, f"map.viewport.toScreen({east_m}, {north_m})")
    corner = page.locator("#marks").bounding_box()
    return corner["x"] + x, corner["y"] + y


def column(page, number):
    return page.locator(f"#table td:nth-child({number})")
