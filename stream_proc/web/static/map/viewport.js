// Which piece of ground a canvas shows. North is always up.

import { clamp } from "../numbers.js";

const FARTHEST_M_PER_PX = 2000;

export class Viewport {
  eastM = 0;
  northM = 0;
  metresPerPx = 10;
  closestMetresPerPx = 0.001;
  width = 1;
  height = 1;

  toScreen(eastM, northM) {
    return [
      this.width / 2 + (eastM - this.eastM) / this.metresPerPx,
      this.height / 2 - (northM - this.northM) / this.metresPerPx,
    ];
  }

  toGround(x, y) {
    return [
      this.eastM + (x - this.width / 2) * this.metresPerPx,
      this.northM - (y - this.height / 2) * this.metresPerPx,
    ];
  }

  holds([x, y], marginPx = 0) {
    return x >= marginPx && y >= marginPx && x <= this.width - marginPx && y <= this.height - marginPx;
  }

  /** Whether the box round some screen points overlaps the canvas. */
  touches(points) {
    const spans = (axis, size) => points.some((at) => at[axis] >= 0) && points.some((at) => at[axis] <= size);
    return spans(0, this.width) && spans(1, this.height);
  }

  pan(rightPx, downPx) {
    this.eastM -= rightPx * this.metresPerPx;
    this.northM += downPx * this.metresPerPx;
  }

  /** Magnifies about a point of the screen, which keeps its ground. */
  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const anchor = this.toGround(x, y);
    this.metresPerPx = clamp(this.metresPerPx / factor, this.closestMetresPerPx, FARTHEST_M_PER_PX);
    const [movedX, movedY] = this.toScreen(...anchor);
    this.pan(x - movedX, y - movedY);
  }

  /** The centre and scale at which some [east, north] points span the share `fill` of the canvas. */
  framing(points, fill) {
    const [[west, east], [south, north]] = [0, 1].map((axis) => {
      const values = points.map((point) => point[axis]);
      return [Math.min(...values), Math.max(...values)];
    });
    const metresPerPx = Math.max((east - west) / this.width, (north - south) / this.height) / fill;
    return {
      eastM: (west + east) / 2,
      northM: (south + north) / 2,
      metresPerPx: clamp(metresPerPx || this.metresPerPx, this.closestMetresPerPx, FARTHEST_M_PER_PX),
    };
  }
}
