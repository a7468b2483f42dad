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

export function fixed(value, decimals = 0) {
  if (!Number.isFinite(value)) return "–";
  const text = value.toFixed(decimals);
  return text.replace("-", Number(text) === 0 ? "" : "−");
}

export const signed = (value, decimals = 0) => (value > 0 ? "+" : "") + fixed(value, decimals);
export const brief = (value) => String(Number(value.toPrecision(3)));
export const distance = (metres) => (metres >= 1000 ? `${brief(metres / 1000)} km` : `${brief(metres)} m`);
export const latitude = (degrees) => `${Math.abs(degrees).toFixed(5)}° ${degrees < 0 ? "S" : "N"}`;
export const longitude = (degrees) => `${Math.abs(degrees).toFixed(5)}° ${degrees < 0 ? "W" : "E"}`;
