// Where switches stand: by their coordinates, or else so that distance follows hops.
// One network always gets one picture.

const MARGIN = 38;
const MAX_PAIRS = 150000;

/** Return `points` by switch id, in no particular unit, and `degrees` if it is geographic. */
export function arrange(switches, cables) {
  const sorted = switches.toSorted((a, b) => (a.id < b.id ? -1 : 1));
  const index = new Map(sorted.map(({ id }, i) => [id, i]));
  const neighbours = sorted.map(() => []);
  for (const { a, b } of cables) {
    neighbours[index.get(a)].push(index.get(b));
    neighbours[index.get(b)].push(index.get(a));
  }
  const located = sorted.filter(isLocated);
  const places = new Set(located.map((s) => `${s.latitude} ${s.longitude}`));
  const geographic = places.size > 1 && located.length * 2 >= sorted.length;
  const { points, degrees } = geographic
    ? byCoordinates(sorted, neighbours)
    : { points: byHops(neighbours) };
  return { points: new Map(sorted.map(({ id }, i) => [id, points[i]])), degrees };
}

const isLocated = (s) => s.latitude !== null && s.longitude !== null;

function byCoordinates(switches, neighbours) {
  const located = switches.filter(isLocated);
  // Cut the globe in the widest gap, so that a Pacific network stays in one piece.
  const longitudes = located.map((s) => s.longitude).sort((a, b) => a - b);
  const gaps = longitudes.map((value, i) => value - (longitudes[i - 1] ?? longitudes.at(-1) - 360));
  const west = longitudes[gaps.indexOf(Math.max(...gaps))];
  const middle = mean(located.map((s) => s.latitude));
  const squeeze = Math.max(0.2, Math.cos((middle * Math.PI) / 180));
  const project = (s) => ({
    x: (s.longitude + (s.longitude < west ? 360 : 0)) * squeeze,
    y: -s.latitude,
  });
  const centre = centroid(located.map(project));
  const points = switches.map((s) => (isLocated(s) ? project(s) : { ...centre }));
  for (let round = 0; round < 30; round++) {
    switches.forEach((s, i) => {
      if (!isLocated(s) && neighbours[i].length)
        points[i] = centroid(neighbours[i].map((j) => points[j]));
    });
  }
  return { points, degrees: { x: squeeze, y: -1 } };
}

// Zheng, Pawar and Goodman, "Graph Drawing by Stochastic Gradient Descent".
function byHops(neighbours) {
  const n = neighbours.length;
  const random = seeded();
  const share = Math.min(1, MAX_PAIRS / ((n * n) / 2));
  const pairs = [];
  let longest = 1;
  for (let i = 0; i < n; i++) {
    hopsFrom(i, neighbours).forEach((hops, j) => {
      longest = Math.max(longest, hops);
      if (j < i && (hops === 1 || random() < share)) pairs.push([i, j, hops]);
    });
  }
  for (let i = pairs.length - 1; i > 0; i--) {
    const j = Math.floor(random() * (i + 1));
    [pairs[i], pairs[j]] = [pairs[j], pairs[i]];
  }
  // Parts with no cable between them stand a little further apart than any that have a path.
  const flat = Int32Array.from(
    pairs.flatMap(([i, j, hops]) => [i, j, hops < 0 ? longest + 1 : hops]),
  );
  // A small graph can settle folded over, and is cheap to try again.
  const attempts = Array.from({ length: n <= 60 ? 8 : 1 }, () =>
    descend(n, flat, longest + 1, random),
  );
  return lengthwise(
    attempts.reduce((best, each) => (each.stress < best.stress ? each : best)).points,
  );
}

function descend(n, pairs, longest, random, rounds = 30) {
  const points = Array.from({ length: n }, () => ({ x: random(), y: random() }));
  let stress = 0;
  for (let round = 0; round < rounds; round++) {
    const step = longest ** 2 * (0.02 / longest ** 2) ** (round / (rounds - 1));
    stress = 0;
    for (let k = 0; k < pairs.length; k += 3) {
      const hops = pairs[k + 2];
      stress +=
        (pull(points[pairs[k]], points[pairs[k + 1]], hops, Math.min(1, step / hops ** 2)) /
          hops) **
        2;
    }
  }
  return { points, stress };
}

/** Move two points by `strength` of the way to being `wanted` apart. Return how far off they were. */
function pull(p, q, wanted, strength) {
  const dx = p.x - q.x;
  const dy = p.y - q.y;
  const distance = Math.sqrt(dx * dx + dy * dy) || 1e-9;
  const move = (strength * (distance - wanted)) / (2 * distance);
  p.x -= move * dx;
  p.y -= move * dy;
  q.x += move * dx;
  q.y += move * dy;
  return distance - wanted;
}

function hopsFrom(start, neighbours) {
  const hops = new Int32Array(neighbours.length).fill(-1);
  hops[start] = 0;
  const queue = [start];
  for (const i of queue) {
    for (const j of neighbours[i]) {
      if (hops[j] < 0) {
        hops[j] = hops[i] + 1;
        queue.push(j);
      }
    }
  }
  return hops;
}

/** Turn the picture so that its long axis lies across the screen. */
function lengthwise(points) {
  const centre = centroid(points);
  const centred = points.map(({ x, y }) => ({ x: x - centre.x, y: y - centre.y }));
  const angle =
    Math.atan2(
      mean(centred.map((p) => 2 * p.x * p.y)),
      mean(centred.map((p) => p.x ** 2 - p.y ** 2)),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return centred.map(({ x, y }) => ({ x: x * cos + y * sin, y: y * cos - x * sin }));
}

/** Fit an arrangement into a box of pixels, with no two switches closer than `gap`. */
export function fit({ points, degrees }, width, height, gap) {
  const [across, down] = [
    ["x", width],
    ["y", height],
  ].map(([axis, room]) => {
    const values = [...points.values()].map((point) => point[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return {
      middle: (low + high) / 2,
      scale: Math.max(1, room - 2 * MARGIN) / (high - low || 1e-9),
    };
  });
  // A map keeps its proportions. A diagram may stretch some way to fill the box.
  const most = Math.min(across.scale, down.scale) * (degrees ? 1 : 2);
  const [sx, sy] = [Math.min(across.scale, most), Math.min(down.scale, most)];
  const origin = { x: width / 2 - across.middle * sx, y: height / 2 - down.middle * sy };
  const random = seeded();
  // The jitter gives switches that share a place a direction to part in.
  const place = ({ x, y }) => ({
    x: origin.x + x * sx + random() / 10,
    y: origin.y + y * sy + random() / 10,
  });
  const placed = new Map([...points].map(([id, point]) => [id, place(point)]));
  spread([...placed.values()], gap, width, height);
  return { points: placed, globe: degrees && { origin, x: degrees.x * sx, y: degrees.y * sy } };
}

function spread(points, gap, width, height) {
  for (let round = 0; round < 40; round++) {
    points.sort((p, q) => p.x - q.x);
    points.forEach((p, i) => {
      for (let j = i + 1; j < points.length && points[j].x - p.x < gap; j++) {
        if (Math.hypot(points[j].x - p.x, points[j].y - p.y) < gap) pull(p, points[j], gap, 0.8);
      }
      p.x = Math.min(width - MARGIN / 2, Math.max(MARGIN / 2, p.x));
      p.y = Math.min(height - MARGIN * 0.75, Math.max(MARGIN / 2, p.y));
    });
  }
}

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const centroid = (points) => ({ x: mean(points.map((p) => p.x)), y: mean(points.map((p) => p.y)) });

function seeded(state = 1) {
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}
