// Inlined in the page, because it runs before the browser may load any other file.
// The token is kept for this tab and this origin only.

const byId = (id) => document.getElementById(id);

async function enter(token) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  // With the right token, this answer sets the cookie that opens the page's files.
  const { status } = await fetch("./", { method: "HEAD", headers });
  byId("load-error").hidden = true;
  if (status === 401) {
    sessionStorage.removeItem("offpeak-token");
    byId("signin-error").textContent = token ? "That is not this controller's token." : "";
    byId("signin").hidden = false;
    byId("token").select();
    byId("token").focus();
    return;
  }
  if (token) sessionStorage.setItem("offpeak-token", token);
  const [app] = await Promise.all([import("./static/app.js"), style("page.css"), style("map.css")]);
  byId("signin").remove();
  byId("app").hidden = false;
  app.start();
}

function style(name) {
  return new Promise((onload, onerror) => {
    const attributes = { rel: "stylesheet", href: `static/${name}`, onload, onerror };
    document.head.append(Object.assign(document.createElement("link"), attributes));
  });
}

function attempt(token) {
  const button = byId("signin").querySelector("button");
  button.disabled = true;
  enter(token)
    .catch((error) => {
      byId("load-error").hidden = false;
      throw error;
    })
    .finally(() => (button.disabled = false));
}

byId("signin").addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(byId("token").value.trim());
});
attempt(sessionStorage.getItem("offpeak-token"));
