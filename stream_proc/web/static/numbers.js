// Arithmetic, and numbers as text.

export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
export const radians = (degrees) => (degrees * Math.PI) / 180;

/** The alias of `value` nearest to zero. */
export const wrap = (value, period) => value - period * Math.round(value / period);

/** The largest of 1, 2 or 5 times a power of ten that is no more than `most`. */
export function roundDown(most) {
  const decade = 10 ** Math.floor(Math.log10(most));
  return decade * ([5, 2].find((digit) => digit * decade <= most) ?? 1);
}

/** The smallest of 1, 2 or 5 times a power of ten that is no less than `least`. */
export const roundUp = (least) => 1 / roundDown(1 / least);

export function fixed(value, decimals = 0) {
  if (!Number.isFinite(value)) return "–";
  const text = value.toFixed(decimals);
  return text.replace("-", Number(text) === 0 ? "" : "−");
}

export const signed = (value, decimals = 0) => (value > 0 ? "+" : "") + fixed(value, decimals);
/** Rounded first, so that it never reads 360. */
export const bearing = (degrees, decimals = 0) => fixed(Number(degrees?.toFixed(decimals)) % 360, decimals);
export const brief = (value, digits = 3) => String(Number(value.toPrecision(digits)));
export const distance = (metres, digits) =>
  metres >= 1000 ? `${brief(metres / 1000, digits)} km` : `${brief(metres, digits)} m`;

/** The decimals that show two significant digits of `value`, up to `most`. */
export const decimalsFor = (value, most = 4) => clamp(1 - Math.floor(Math.log10(value || 0)), 0, most);

export const seconds = (timeS) => `${fixed(timeS, timeS ? Math.max(decimalsFor(timeS), 1) : 1)} s`;

/** A value and its standard error, both to the error's second digit. */
export function withError(value, sigma, format = fixed) {
  return `${format(value, decimalsFor(sigma))} ± ${fixed(sigma, decimalsFor(sigma))}`;
}

export const latitude = (degrees) => `${Math.abs(degrees).toFixed(5)}° ${degrees < 0 ? "S" : "N"}`;
export const longitude = (degrees) => `${Math.abs(degrees).toFixed(5)}° ${degrees < 0 ? "W" : "E"}`;
