"use strict";
// The map's state, and what the reader can do with it.
(() => {
  const data = JSON.parse(document.getElementById("map-data").textContent), { units } = data;
  const styles = mapStyles(data), painter = mapPainter(styles, units), described = mapTips(styles, data);
  const element = (id) => document.getElementById(id), canvas = document.querySelector("#map canvas"), tip = element("tip");
  const records = ({ header, rows }) => rows.map((row) => Object.fromEntries(header.map((name, at) => [name, row[at]])));
  const ownNodes = records(data.nodes), ownLinks = records(data.links);
  const PRINTED = { width: 700, height: 400, ratio: 3 };
  const UNTOLD = { work: null, cost: null, why: null, beside: null }; // what a link says only of the result's own design

  let design = { nodes: ownNodes, links: ownLinks, sizes: [] }, isBefore = false, view, camera, fitted, chosen = null, isPicked = false, isPending = false;

  function viewOf(before, colouring) {
    const asItWas = (link) => (link.before ? { ...link, ...link.before, ...UNTOLD } : link.role in styles.machines && link.existed && link);
    const links = before ? ownLinks.map(asItWas).filter((link) => link) : design.links;
    const nodes = before ? ownNodes.filter((node) => node.existed).map((node) => ({ ...node, usual: null, required: null, hydrant: null, ...node.before })) : design.nodes;
    // A diameter looks the same before and after, and in every design of a front.
    const diameters = [...design.links, ...ownLinks.map((link) => link.before)].filter((link) => link && styles.isPipe(link)).map((link) => link.diameter);
    return painter.viewOf(nodes, links, colouring, [...new Set([...diameters, ...design.sizes])].sort((a, b) => a - b));
  }

  function restyle() {
    const colouring = element("colouring").value;
    view = viewOf(isBefore, isBefore && colouring === "change" ? "diameter" : colouring);
    painter.legend(element("legend"), view);
    choose(chosen && [...view.nodes, ...view.links].find((item) => item.id === chosen.id && !item.path === !chosen.path), isPicked);
    draw();
  }

  function draw() {
    isPending = false;
    painter.paint(canvas, view, camera, window.devicePixelRatio || 1, chosen);
    canvas.dataset.zoom = (camera.scale / fitted).toFixed(2);
    canvas.style.touchAction = camera.scale > 1.01 * fitted ? "none" : "pan-y"; // until then, a finger scrolls the page
  }

  function redraw() {
    if (!isPending) requestAnimationFrame(draw);
    isPending = true;
  }

  function wholeNetworkIn(width, height) {
    const [across, up] = data.extent, scale = Math.min((width - 70) / (across || 1e-6), (height - 60) / (up || 1e-6));
    return { width, height, scale, left: (width - across * scale) / 2, top: (height + up * scale) / 2 + 6 };
  }

  function fit() {
    camera = wholeNetworkIn(canvas.clientWidth, canvas.clientHeight);
    fitted = camera.scale;
  }

  function zoom(factor, x = camera.width / 2, y = camera.height / 2) {
    factor = Math.min(Math.max(camera.scale * factor, fitted / 2), fitted * 5000) / camera.scale;
    Object.assign(camera, { scale: camera.scale * factor, left: x - (x - camera.left) * factor, top: y - (y - camera.top) * factor });
    redraw();
  }

  // A picked item stays until another is picked. While none is, the tip follows the pointer.
  function choose(item = null, picks = false) {
    if (item === chosen && picks === isPicked) return;
    [chosen, isPicked, tip.hidden, tip.textContent] = [item, picks && !!item, !item, item ? described(item) : ""];
    if (isPicked && item.path && !(item.role in styles.machines) && element("search")) {
      tip.append(button("Show it in the schedule", () => {
        element("search").value = item.beside ?? item.id;
        element("search").dispatchEvent(new Event("input"));
        element("search").scrollIntoView();
      }, "link"));
    }
    redraw();
  }

  function button(textContent, onclick, className = "") {
    return Object.assign(document.createElement("button"), { textContent, onclick, className });
  }

  function goTo(item) {
    const scale = Math.max(camera.scale, (fitted * Math.sqrt(ownNodes.length)) / 6);
    Object.assign(camera, { scale, left: camera.width / 2 - item.place[0] * scale, top: camera.height / 2 + item.place[1] * scale });
    choose(item, true);
    redraw();
  }

  // Nodes and links may share an id, so each match gets a button. One in the very case that was typed comes first.
  function find() {
    const typed = element("find").value.trim(), nameOf = (item) => `${item.path ? (item.role in styles.machines ? item.role : "pipe") : "node"} ${item.id}`;
    const matches = [...view.nodes, ...view.links].filter((item) => [item.id, nameOf(item)].some((name) => name.toLowerCase() === typed.toLowerCase()));
    matches.sort((a, b) => (b.id === typed) - (a.id === typed));
    const choices = matches.length > 1 ? matches.map((item) => button(nameOf(item), () => goTo(item))) : [];
    element("found").replaceChildren(...choices, typed && !matches.length ? `Nothing on this map is called "${typed}".` : "");
    matches.length ? goTo(matches[0]) : choose();
  }

  // A node wins over a pipe that is about as near.
  function nearest(x, y) {
    const toSegment = ([ax, ay], [bx, by]) => {
      const [dx, dy] = [bx - ax, by - ay], along = Math.min(Math.max(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1), 0), 1);
      return Math.hypot(ax + along * dx - x, ay + along * dy - y);
    };
    let best = null, least = 14;
    for (const item of [...view.nodes, ...view.links]) {
      const path = item.path ? painter.pathOf(camera, item) : Array(2).fill(painter.at(camera, item.place));
      const distance = path.slice(1).reduce((near, point, at) => Math.min(near, toSegment(path[at], point)), Infinity) + (item.path ? 4 : 0);
      if (distance < least) [best, least] = [item, distance];
    }
    return best;
  }

  mapGestures(canvas, {
    point: (x, y) => isPicked || choose(nearest(x, y)),
    pick: (x, y) => choose(nearest(x, y), true),
    move: (across, down) => {
      Object.assign(camera, { left: camera.left + across, top: camera.top + down });
      redraw();
    },
    zoom,
  });
  canvas.addEventListener("keydown", (event) => event.key === "Escape" && choose());
  element("zoom-in").onclick = () => zoom(1.6);
  element("zoom-out").onclick = () => zoom(1 / 1.6);
  element("fit").onclick = () => { fit(); draw(); };
  window.addEventListener("resize", () => {
    if (canvas.clientWidth && canvas.clientWidth !== camera.width) element("fit").click(); // a phone's height changes as it scrolls
  });
  element("colouring").onchange = restyle;
  for (const name of data.has_before ? ["before", "after"] : []) {
    element(name).onclick = () => {
      isBefore = name === "before";
      element("before").ariaPressed = isBefore;
      element("after").ariaPressed = !isBefore;
      restyle();
    };
  }
  element("find").oninput = find;
  for (const link of document.querySelectorAll("button[data-id]")) {
    link.onclick = () => {
      const among = () => view[link.dataset.kind === "node" ? "nodes" : "links"].find((item) => item.id === link.dataset.id);
      if (!among() && isBefore) element("after").click();
      if (among()) goTo(among());
      element("map").scrollIntoView({ block: "center" });
    };
  }

  // Paper gets the whole network, both before and after, wherever the reader had zoomed to.
  window.addEventListener("beforeprint", () => {
    const colouring = element("colouring").value;
    element("printed-maps").replaceChildren(...(data.has_before ? [true, false] : [false]).map((before) => {
      const [figure, caption, sheet, legend] = ["figure", "figcaption", "canvas", "div"].map((tag) => document.createElement(tag));
      const printed = viewOf(before, before && colouring === "change" ? "diameter" : colouring);
      painter.paint(sheet, printed, wholeNetworkIn(PRINTED.width, PRINTED.height), PRINTED.ratio);
      painter.legend(Object.assign(legend, { className: "legend" }), printed);
      caption.textContent = data.has_before ? data.views[before ? 0 : 1] : "";
      figure.append(caption, sheet, legend);
      return figure;
    }));
  });
  window.addEventListener("afterprint", () => element("printed-maps").replaceChildren());

  // A front's page shows other designs: `pipes` has a role and a diameter by id, and `pressures` and `margins` go by node.
  // Without `pipes`, the result's own design comes back.
  canvas.addEventListener("design", ({ detail: { pipes, twins, pressures, margins, sizes } }) => {
    const restated = (link, id) => ({ ...link, id, velocity: null, ...(link.role in styles.machines ? {} : UNTOLD), ...pipes.get(id) });
    const withTwin = (link) => [link.id, twins.get(link.id)].filter((id) => id).map((id) => restated(link, id));
    const withPressure = (node, at) => ({ ...node, pressure: pressures?.[at] ?? null, usual: null, margin: margins?.[at] });
    design = pipes
      ? { nodes: ownNodes.map(withPressure), links: ownLinks.filter((link) => link.role !== "twin").flatMap(withTwin).filter((link) => link.role), sizes }
      : { nodes: ownNodes, links: ownLinks, sizes };
    restyle();
  });

  fit();
  restyle();
})();
