// The log, newest line first.

import { byId, clock, date, html } from "./dom.js";

const KEPT_LINES = 1000;

export function createLog() {
  const list = byId("log");
  const filter = byId("ports-only");
  const applyFilter = () => list.classList.toggle("ports-only", filter.checked);
  filter.addEventListener("change", applyFilter);
  applyFilter();

  return (events) => {
    list.prepend(...events.slice(-KEPT_LINES).reverse().map(line));
    while (list.childElementCount > KEPT_LINES) list.lastElementChild.remove();
  };
}

function line({ time, kind, state, message }) {
  return html(
    "li",
    { "data-kind": kind, "data-state": state ?? "" },
    html("span", { title: date(time) }, clock(time)),
    html("span", {}, kind),
    html("span", {}, message),
  );
}
