// Finds room on the map for names, loads and signs. What has none is hidden until a zoom makes some.

import { set, xy } from "./dom.js";

// With more switches in sight, only those that matter most are named.
const MOST_NAMES = 260;
const ALONG_CABLE = [0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8];

/** Boxes are a centre, and half a width and height. */
export function placeLabels(switches, cables, at, radius, { width, height }) {
  const seen = [...at].filter(
    ([, { x, y }]) => x > -60 && y > -30 && x < width + 60 && y < height + 30,
  );
  const taken = seen.map(([, point]) => ({ ...point, w: radius, h: radius }));
  const overlap = (a, b) => Math.abs(a.x - b.x) < a.w + b.w && Math.abs(a.y - b.y) < a.h + b.h;
  const inside = ({ x, w }) => x >= w && x <= width - w;
  function claim(boxes, whatever) {
    const free = boxes.find((box) => inside(box) && !taken.some((other) => overlap(box, other)));
    const box = free ?? (whatever ? boxes[0] : null);
    if (box) taken.push(box);
    return box;
  }

  function mark({ element, holder, point }, isSign) {
    const size = isSign ? { w: 10, h: 10 } : { w: 14, h: 7 };
    const box = claim(
      ALONG_CABLE.map((share) => ({ ...point(share), ...size })),
      isSign,
    );
    element.classList.toggle("crowded", !box);
    if (box) set(holder, { transform: `translate(${xy(box)})` });
  }

  function name([id, { x, y }]) {
    const { element, label, alwaysNamed } = switches.get(id);
    const [w, h] = [3.5 * label.textContent.length + 1, 6];
    const [across, down] = [radius + w + 3, radius + h + 3];
    const sides = [
      [0, down],
      [0, -down],
      [across, 0],
      [-across, 0],
    ];
    const boxes = sides.map(([dx, dy]) => ({ x: x + dx, y: y + dy, w, h }));
    const box = (alwaysNamed || seen.length <= MOST_NAMES) && claim(boxes, alwaysNamed);
    element.classList.toggle("crowded", !box);
    const place = box || boxes[0];
    set(label, { x: (place.x - x).toFixed(0), y: (place.y - y + 4).toFixed(0) });
  }

  const marked = (tag) =>
    [...cables.values()].filter(({ holder }) => holder.firstChild?.tagName === tag);
  for (const cable of marked("g")) mark(cable, true);
  seen.sort(([a], [b]) => switches.get(b).alwaysNamed - switches.get(a).alwaysNamed).forEach(name);
  for (const cable of marked("text")) mark(cable, false);
}
