// The address's fragment holds the moment, the view and the choice, so a reload or a copied link brings them back.

import { byId, isShown } from "./dom.js";

const linked = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
byId("show-mosaic").checked = "mosaic" in linked;
addEventListener("hashchange", () => location.reload()); // a link pasted into this tab

const defined = (fields) => Object.entries(fields).filter(([, value]) => value !== undefined);

/** What to ask the first feed for. The server takes no notice of a moment of another run. */
export const linkedMoment = Object.fromEntries(
  defined({ run: linked.run ?? "", stream: linked.stream, time_s: linked.time_s }),
);

export function openLink(scene, map) {
  if (linked.run !== scene.run) return;
  const detection = scene.detections.find(({ id }) => id === linked.detection);
  if (detection) scene.select({ detection });
  else if (linked.track) scene.select({ trackId: Number(linked.track) });
  else if (linked.way) scene.select({ wayId: Number(linked.way), forward: linked.forward === "true" });
  const [eastM, northM, metresPerPx] = (linked.view ?? "").split("_").map(Number);
  if (metresPerPx > 0 && Number.isFinite(eastM + northM)) map.lookAt({ eastM, northM, metresPerPx });
  if (linked.follow) map.follow(Number(linked.follow) || linked.follow);
}

export function writeLink(scene, map) {
  if (!scene.run) return;
  const [{ selection }, { eastM, northM, metresPerPx }] = [scene, map.viewport];
  const fields = {
    run: scene.run,
    ...(scene.recorded && { stream: scene.stream, time_s: scene.timeS }),
    view: [eastM.toFixed(2), northM.toFixed(2), metresPerPx.toPrecision(4)].join("_"),
    mosaic: isShown("mosaic") || undefined,
    follow: map.following ?? undefined,
    detection: selection?.detection?.id,
    track: selection?.trackId,
    way: selection?.wayId,
    forward: selection?.forward,
  };
  const hash = `#${new URLSearchParams(defined(fields))}`;
  if (hash !== location.hash) history.replaceState(null, "", hash);
}
