// Requests to the server. Addresses are relative, so the page also works behind a proxy's prefix.

const TIMEOUT_MS = 8000;

export async function get(path, query = {}) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.status === 401) location.reload(); // the token has changed: ask for the new one
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

export const getJson = async (path, query) => (await get(path, query)).json();

/**
 * Runs `step` for ever, one call at a time, resting `periodMs` between calls. A slow browser therefore asks
 * less often, and a hidden one not at all.
 */
export async function poll(periodMs, step) {
  for (;;) {
    let restMs = periodMs;
    try {
      if (!document.hidden) await step();
    } catch (error) {
      console.warn(`${error}`, error.stack);
      restMs = Math.max(periodMs, 700);
    }
    await new Promise((resolve) => setTimeout(resolve, restMs));
  }
}
