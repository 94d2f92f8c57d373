// The live map. Elements are made when the topology changes, and after that only amended.

import { byId, set, show, svg, write, xy } from "./dom.js";
import { legend } from "./glyphs.js";
import { graticule } from "./graticule.js";
import { placeLabels } from "./labels.js";
import { arrange, fit } from "./layout.js";
import { focusOf, paintCables, paintSwitches } from "./paint.js";
import { createViewport } from "./viewport.js";

const LONGEST_LABEL = 18;
// Past this many cables, drawing them all is both unreadable and slow.
const DENSE = 600;

export function createMap(update) {
  const map = byId("map");
  const choiceOf = new WeakMap();
  const viewport = createViewport(map, place, (target) => {
    update({ chosen: choiceOf.get(target.closest(".switch, .cable")) ?? null });
  });
  let [switches, cables] = [new Map(), new Map()];
  let routes = [];
  let shape, arrangement, fitted, lastChosen;

  byId("legend").append(...legend());
  byId("show-asleep").addEventListener("change", () => update());
  new ResizeObserver(() => {
    if (!arrangement) return;
    refit();
    place();
  }).observe(map);

  /** The side of the square that each switch would have to itself. */
  const room = () => Math.sqrt((map.clientWidth * map.clientHeight) / Math.max(1, switches.size));

  function refit() {
    const gap = arrangement.degrees ? Math.min(40, room() * 0.35) : Math.min(80, room() * 0.68);
    fitted = fit(arrangement, map.clientWidth, map.clientHeight, gap);
  }

  function part(kind, id, children) {
    const title = svg("title");
    const element = svg("g", { class: kind, "data-id": id }, title, ...Object.values(children));
    choiceOf.set(element, { kind, id });
    return { element, title, ...children };
  }

  function build(topology) {
    switches = new Map(
      topology.switches.map(({ id }) => {
        const letters = [...id];
        const text =
          letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : id;
        return [id, part("switch", id, { holder: svg("g"), label: svg("text", {}, text) })];
      }),
    );
    const known = topology.links.filter(({ a, b }) => switches.has(a) && switches.has(b));
    const bundles = new Map();
    cables = new Map(
      known.map(({ id, a, b }) => {
        const ends = [a, b].sort();
        const key = JSON.stringify(ends);
        if (!bundles.has(key)) bundles.set(key, []);
        const bundle = bundles.get(key);
        const lines = {
          reach: svg("path", { class: "reach" }),
          wire: svg("path", { class: "wire" }),
        };
        return [
          id,
          {
            ...part("cable", id, { ...lines, holder: svg("g") }),
            ends,
            bundle,
            lane: bundle.push(id) - 1,
          },
        ];
      }),
    );
    byId("switches").replaceChildren(...[...switches.values()].map(({ element }) => element));
    byId("cables").replaceChildren(...[...cables.values()].map(({ element }) => element));
    const dense = cables.size > DENSE;
    if (dense !== map.classList.contains("dense")) byId("show-asleep").checked = !dense;
    map.classList.toggle("dense", dense);
    map.style.setProperty("--hairline", cables.size > 2 * DENSE ? 0.45 : 0.75);
    arrangement = arrange(topology.switches, known);
    refit();
  }

  /** Put everything where the view says. Glyphs and text keep their size as the map zooms. */
  function place() {
    if (!fitted) return;
    const { zoom } = viewport.view;
    const box = { width: map.clientWidth, height: map.clientHeight };
    const at = new Map([...fitted.points].map(([id, point]) => [id, viewport.project(point)]));
    const size = Math.min(1.25, Math.max(0.38, (room() * zoom) / (arrangement.degrees ? 130 : 95)));
    map.style.setProperty("--size", size.toFixed(2));
    map.style.setProperty(
      "--thin",
      Math.min(1, Math.max(0.4, (12 * zoom) / Math.sqrt(cables.size + 1) - 0.1)).toFixed(2),
    );
    for (const [id, { element }] of switches)
      set(element, { transform: `translate(${xy(at.get(id))})` });
    const inSight = (id) => {
      const { x, y } = at.get(id);
      return x > 0 && y > 0 && x < box.width && y < box.height;
    };
    for (const cable of cables.values()) {
      placeCable(cable, at);
      cable.element.classList.toggle("passing", !cable.ends.some(inSight));
    }
    placeLabels(switches, cables, at, 10 * size, box);
    show(
      byId("paths"),
      routes.map(([name, path]) => {
        const points = path.filter((id) => at.has(id)).map((id) => xy(at.get(id)));
        return svg("polyline", { class: `route ${name}`, points: points.join(" ") });
      }),
    );
    const { globe } = fitted;
    const zoomed = globe && {
      origin: viewport.project(globe.origin),
      x: globe.x * zoom,
      y: globe.y * zoom,
    };
    show(byId("grid"), zoomed ? graticule(zoomed, box.width, box.height) : []);
  }

  return (state) => {
    const { topology, preview, chosen } = state;
    const nextShape = JSON.stringify([
      topology.switches.map((s) => [s.id, s.latitude, s.longitude]),
      topology.links.map((cable) => [cable.id, cable.a, cable.b]),
    ]);
    if (nextShape !== shape) build(topology);
    shape = nextShape;

    const focus = focusOf(state);
    routes = focus.routes;
    paintSwitches(switches, state, focus);
    paintCables(cables, state, focus);
    map.classList.toggle("focused", focus.switches.size > 0);
    map.classList.toggle("preview", Boolean(preview));
    map.classList.toggle("hide-asleep", !byId("show-asleep").checked);
    byId("map-card").classList.toggle("previewing", Boolean(preview));
    const live = switches.size ? "live" : "no switch has connected yet";
    write(
      byId("map-note"),
      preview ? "Preview: nothing has changed" : state.gone ? "last known state" : live,
    );
    place();

    const first = fitted.points.get([...focus.switches][0]);
    if (chosen !== lastChosen && first) viewport.reveal(first);
    lastChosen = chosen;
  };
}

/** Parallel cables bow apart. */
function placeCable(cable, at) {
  const { ends, bundle, lane, reach, wire } = cable;
  const [p, q] = ends.map((id) => at.get(id));
  const length = Math.hypot(q.x - p.x, q.y - p.y) || 1;
  const bow = ((lane - (bundle.length - 1) / 2) * Math.min(18, length / 4)) / length;
  const point = (share, aside = 4 * share * (1 - share)) => ({
    x: p.x + (q.x - p.x) * share + (p.y - q.y) * bow * aside,
    y: p.y + (q.y - p.y) * share + (q.x - p.x) * bow * aside,
  });
  const d = bow ? `M${xy(p)}Q${xy(point(0.5, 2))} ${xy(q)}` : `M${xy(p)}L${xy(q)}`;
  set(reach, { d });
  set(wire, { d });
  cable.point = point;
}
