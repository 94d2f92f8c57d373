// Builds elements and formats numbers. Strings only ever become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(element, attributes, children) {
  set(element, attributes);
  element.append(...children);
  return element;
}

// These three leave alone what has not changed: it spares repaints, keeps selected text
// selected, and keeps a screen reader from repeating itself.

export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
}

export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function show(element, children) {
  const same = (child, index) => child.isEqualNode(element.children[index]);
  if (children.length !== element.children.length || !children.every(same)) {
    element.replaceChildren(...children);
  }
}

/** A description list of [name, value] rows, without those that have no value. */
export function facts(rows) {
  const known = rows.filter(([, value]) => value);
  return html(
    "dl",
    {},
    ...known.flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]),
  );
}

/** Look up a user's name in parsed JSON, where `constructor` must not find a function. */
export const lookup = (object, name) =>
  object && Object.hasOwn(object, name) ? object[name] : null;

const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const time = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const dayAndTime = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });

export const number = (value) =>
  (Math.abs(value) >= 100 ? whole : rounded).format(Number(value.toFixed(3)));
export const watts = (value) => `${number(value)} W`;
export const energy = (kwh) => (kwh < 1 ? `${number(kwh * 1000)} Wh` : `${number(kwh)} kWh`);
export const rate = (mbps) =>
  mbps < 1000 ? `${number(mbps)} Mb/s` : `${number(mbps / 1000)} Gb/s`;
export const percent = (share) => `${(share * 100).toFixed(share > 0 && share < 0.01 ? 1 : 0)}%`;
export const clock = (unixTime) => time.format(unixTime * 1000);
export const date = (unixTime) => dayAndTime.format(unixTime * 1000);
export const count = (n, one, many = `${one}s`) => `${whole.format(n)} ${n === 1 ? one : many}`;
export const xy = ({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`;
