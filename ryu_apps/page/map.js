// The live map. Elements are made when the topology changes, and after that only amended.

import { byId, percent, rate, set, show, svg, write } from "./dom.js";
import { cableGlyph, FULL, legend, switchGlyph } from "./glyphs.js";
import { graticule } from "./graticule.js";
import { chosenItem, nightPath } from "./inspector.js";
import { arrange, fit } from "./layout.js";
import { createViewport } from "./viewport.js";

const LONGEST_LABEL = 18;
const LOAD_LABELS = 14;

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
    const gap = arrangement.degrees ? Math.min(30, room() * 0.4) : Math.min(70, room() * 0.62);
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
        const text = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : id;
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
        const lines = { reach: svg("path", { class: "reach" }), wire: svg("path", { class: "wire" }) };
        return [id, { ...part("cable", id, { ...lines, holder: svg("g") }), ends, bundle, lane: bundle.push(id) - 1 }];
      }),
    );
    byId("switches").replaceChildren(...[...switches.values()].map(({ element }) => element));
    byId("cables").replaceChildren(...[...cables.values()].map(({ element }) => element));
    arrangement = arrange(topology.switches, known);
    refit();
  }

  /** Put everything where the view says. Glyphs and text keep their size as the map zooms. */
  function place() {
    if (!fitted) return;
    const { zoom } = viewport.view;
    const at = new Map([...fitted.points].map(([id, point]) => [id, viewport.project(point)]));
    const size = Math.min(1.25, Math.max(0.38, (room() * zoom) / 95));
    map.style.setProperty("--size", size.toFixed(2));
    map.style.setProperty("--thin", Math.min(1, Math.max(0.4, (14 * zoom) / Math.sqrt(cables.size + 1) - 0.1)).toFixed(2));
    for (const [id, { element, label }] of switches) {
      set(element, { transform: `translate(${xy(at.get(id))})` });
      set(label, { y: (10 * size + 13).toFixed(0) });
    }
    for (const cable of cables.values()) placeCable(cable, at);
    thinLabels(switches, at, size, map);
    show(byId("paths"), routes.map(([name, path]) => {
      const points = path.filter((id) => at.has(id)).map((id) => xy(at.get(id)));
      return svg("polyline", { class: `route ${name}`, points: points.join(" ") });
    }));
    const { globe } = fitted;
    const zoomed = globe && { origin: viewport.project(globe.origin), x: globe.x * zoom, y: globe.y * zoom };
    show(byId("grid"), zoomed ? graticule(zoomed, map.clientWidth, map.clientHeight) : []);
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
    write(byId("map-note"), preview ? "Preview: nothing has changed" : state.gone ? "last known state" : live);
    place();

    const first = fitted.points.get([...focus.switches][0]);
    if (chosen !== lastChosen && first) viewport.reveal(first);
    lastChosen = chosen;
  };
}

const xy = ({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`;

/** Parallel cables bow apart. */
function placeCable({ ends, bundle, lane, reach, wire, holder }, at) {
  const [p, q] = ends.map((id) => at.get(id));
  const length = Math.hypot(q.x - p.x, q.y - p.y) || 1;
  const bow = ((lane - (bundle.length - 1) / 2) * Math.min(18, length / 4)) / length;
  const aside = (times) => ({
    x: (p.x + q.x) / 2 + (p.y - q.y) * bow * times,
    y: (p.y + q.y) / 2 + (q.x - p.x) * bow * times,
  });
  const d = bow ? `M${xy(p)}Q${xy(aside(2))} ${xy(q)}` : `M${xy(p)}L${xy(q)}`;
  set(reach, { d });
  set(wire, { d });
  if (holder.firstChild) {
    const fits = length > 70 || holder.firstChild.tagName !== "text";
    set(holder, { transform: `translate(${xy(aside(1))})`, visibility: fits ? "visible" : "hidden" });
  }
}

/** Hide the names that would cover a switch or another name. Zooming in brings them back. */
function thinLabels(switches, at, size, map) {
  const inSight = ([, { x, y }]) => x > -60 && y > -30 && x < map.clientWidth + 60 && y < map.clientHeight;
  const seen = [...at].filter(inSight);
  const radius = 9 * size;
  const taken = seen.map(([, { x, y }]) => ({ x, y, w: radius, h: radius }));
  const rank = ([id]) => switches.get(id).rank;
  for (const [id, { x, y }] of seen.sort((a, b) => rank(b) - rank(a))) {
    const { element, label, rank } = switches.get(id);
    const box = { x, y: y + 10 * size + 9, w: 3.3 * label.textContent.length + 1, h: 6 };
    const covers = (other) => Math.abs(other.x - box.x) < other.w + box.w && Math.abs(other.y - box.y) < other.h + box.h;
    const crowded = rank < 2 && (taken.some(covers) || (seen.length > 200 && rank < 1));
    element.classList.toggle("crowded", crowded);
    if (!crowded) taken.push(box);
  }
}

/** What the choice lights up: switches, cables, and a virtual link's two paths. */
function focusOf(state) {
  const item = chosenItem(state);
  const focus = (switches, wanted, routes = []) => ({
    switches: new Set(switches),
    cables: new Set(state.topology.links.filter(wanted).map(({ id }) => id)),
    routes,
  });
  if (!item) return focus([], () => false);
  if (state.chosen.kind === "switch") return focus([item.id], ({ a, b }) => a === item.id || b === item.id);
  if (state.chosen.kind === "cable") return focus([item.a, item.b], (cable) => cable === item);
  const routes = [["day", item.peak_path], ["night", nightPath(item, state)]].filter(([, path]) => path);
  const paths = routes.map(([, path]) => path);
  const joins = (path, a, b) => path.includes(a) && path.includes(b) && Math.abs(path.indexOf(a) - path.indexOf(b)) === 1;
  return focus(paths.flat(), ({ a, b }) => paths.some((path) => joins(path, a, b)), routes);
}

/** In a preview the plan decides between awake and asleep. What is broken stays broken. */
function shownState({ id, state }, sleeping) {
  if (!sleeping || !["awake", "asleep", "off", "waking"].includes(state)) return state;
  return sleeping.has(id) ? "asleep" : "awake";
}

/** Replace what `part` holds only when `look`, which names it, has changed. */
function hold(part, look, make) {
  if (part.look !== look) part.holder.replaceChildren(...[make()].filter(Boolean));
  part.look = look;
}

function paintSwitches(parts, { topology, preview }, focus) {
  const sleeping = preview && new Set(preview.sleeping_switches);
  const hosting = new Set(topology.hosts.map((host) => host.switch));
  for (const item of topology.switches) {
    const part = parts.get(item.id);
    const state = shownState(item, sleeping);
    set(part.element, { "data-state": state });
    part.element.classList.toggle("chosen", focus.switches.has(item.id));
    part.rank = focus.switches.has(item.id) ? 2 : Number(state === "failed");
    write(part.title, `${item.id}: ${state}`);
    hold(part, `${state} ${hosting.has(item.id)}`, () => switchGlyph(state, hosting.has(item.id)));
  }
}

function paintCables(parts, { topology, preview }, focus) {
  const sleeping = preview && new Set(preview.sleeping_link_ids);
  // Measured load says nothing of a night that is only previewed.
  const loadOf = (cable) => (preview || cable.state !== "awake" ? 0 : cable.utilisation);
  const worthALabel = (cable) => loadOf(cable) >= 0.005 && (!focus.cables.size || focus.cables.has(cable.id));
  const busiest = new Set(topology.links.filter(worthALabel).sort((a, b) => loadOf(b) - loadOf(a)).slice(0, LOAD_LABELS));
  for (const cable of topology.links) {
    const part = parts.get(cable.id);
    if (!part) continue;
    const [state, load] = [shownState(cable, sleeping), loadOf(cable)];
    set(part.element, { "data-state": state });
    part.element.classList.toggle("chosen", focus.cables.has(cable.id));
    part.element.classList.toggle("full", load > FULL);
    part.element.style.setProperty("--load", Math.min(1, load).toFixed(2));
    write(part.title, `${cable.id}: ${state}, ${percent(load)} of ${rate(cable.capacity_mbps)}`);
    const text = busiest.has(cable) ? percent(load) : "";
    hold(part, `${state} ${text}`, () => (text ? svg("text", {}, text) : cableGlyph(state)));
  }
}
