// Lines of latitude and longitude behind a geographic map.

import { svg } from "./dom.js";

const STEPS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60];
const LEAST_GAP = 90;

/** `origin` is where 0°, 0° is on the screen; `x` and `y` are pixels per degree east and north. */
export function graticule({ origin, x, y }, width, height) {
  const meridians = ticks(origin.x, x, width).flatMap(([at, degrees]) => [
    svg("path", { d: `M${at} 0V${height}` }),
    svg(
      "text",
      { x: at + 3, y: height - 4 },
      name(((((degrees + 180) % 360) + 360) % 360) - 180, "E", "W"),
    ),
  ]);
  const parallels = ticks(origin.y, y, height)
    .filter(([, degrees]) => Math.abs(degrees) <= 90)
    .flatMap(([at, degrees]) => [
      svg("path", { d: `M0 ${at}H${width}` }),
      svg("text", { x: 4, y: at - 3 }, name(degrees, "N", "S")),
    ]);
  return [...meridians, ...parallels];
}

function ticks(zero, scale, room) {
  const step = STEPS.find((degrees) => degrees * Math.abs(scale) >= LEAST_GAP) ?? 90;
  const ends = [-zero / scale / step, (room - zero) / scale / step];
  const first = Math.ceil(Math.min(...ends));
  const length = Math.floor(Math.max(...ends)) - first + 1;
  return Array.from({ length }, (_, i) => [zero + (first + i) * step * scale, (first + i) * step]);
}

const name = (degrees, plus, minus) =>
  `${Number(Math.abs(degrees).toFixed(3))}°${degrees < 0 ? minus : plus}`;
