// Panning and zooming, by pointer, wheel, buttons and keys.

import { byId } from "./dom.js";

const MAX_ZOOM = 40;
const KEY_STEP = 60;

/** `moved` is called when the view has changed, and `clicked` with what a click landed on. */
export function createViewport(map, moved, clicked) {
  const view = { zoom: 1, x: 0, y: 0 };
  let frame = null;

  function pan(dx, dy) {
    // Half the box may be empty, never all of it.
    const within = (value, size) =>
      Math.min(size / 2, Math.max(size / 2 - size * view.zoom, value));
    view.x = within(view.x + dx, map.clientWidth);
    view.y = within(view.y + dy, map.clientHeight);
    frame ??= requestAnimationFrame(() => {
      frame = null;
      moved();
    });
  }

  function zoom(factor, x = map.clientWidth / 2, y = map.clientHeight / 2) {
    const before = view.zoom;
    view.zoom = Math.min(MAX_ZOOM, Math.max(1, before * factor));
    const growth = 1 - view.zoom / before;
    if (view.zoom === 1) pan(-view.x, -view.y);
    else pan((x - view.x) * growth, (y - view.y) * growth);
  }

  const keys = {
    "+": () => zoom(1.5),
    "=": () => zoom(1.5),
    "-": () => zoom(1 / 1.5),
    0: () => zoom(0),
    ArrowLeft: () => pan(KEY_STEP, 0),
    ArrowRight: () => pan(-KEY_STEP, 0),
    ArrowUp: () => pan(0, KEY_STEP),
    ArrowDown: () => pan(0, -KEY_STEP),
  };
  byId("zoom-in").addEventListener("click", keys["+"]);
  byId("zoom-out").addEventListener("click", keys["-"]);
  byId("zoom-fit").addEventListener("click", keys[0]);
  map.addEventListener("keydown", (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  });
  map.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const box = map.getBoundingClientRect();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      zoom(Math.exp(-pixels / 400), event.clientX - box.left, event.clientY - box.top);
    },
    { passive: false },
  );

  let drag = null;
  map.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    drag = { x: event.clientX, y: event.clientY, travel: 0, target: event.target };
    map.setPointerCapture(event.pointerId);
  });
  map.addEventListener("pointermove", (event) => {
    if (!drag || !event.isPrimary) return;
    const [dx, dy] = [event.clientX - drag.x, event.clientY - drag.y];
    Object.assign(drag, {
      x: event.clientX,
      y: event.clientY,
      travel: drag.travel + Math.hypot(dx, dy),
    });
    pan(dx, dy);
  });
  map.addEventListener("pointerup", () => {
    if (drag?.travel < 5) clicked(drag.target);
    drag = null;
  });
  map.addEventListener("pointercancel", () => (drag = null));

  const project = ({ x, y }) => ({ x: view.x + x * view.zoom, y: view.y + y * view.zoom });
  return {
    view,
    project,
    /** Pan to a point if it is out of sight. */
    reveal(point) {
      const { x, y } = project(point);
      const [width, height] = [map.clientWidth, map.clientHeight];
      if (x < 0 || y < 0 || x > width || y > height) pan(width / 2 - x, height / 2 - y);
    },
  };
}
