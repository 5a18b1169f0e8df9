"use strict";
// The map's state, and what the reader can do with it.
(() => {
  const data = JSON.parse(document.getElementById("map-data").textContent), { units } = data;
  const styles = mapStyles(data), painter = mapPainter(styles, units);
  const element = (id) => document.getElementById(id), canvas = document.querySelector("#map canvas"), tip = element("tip");
  const records = ({ header, rows }) => rows.map((row) => Object.fromEntries(header.map((name, at) => [name, row[at]])));
  const ownNodes = records(data.nodes), ownLinks = records(data.links);
  const PRINTED = { width: 700, height: 400, ratio: 3 };

  let design = { nodes: ownNodes, links: ownLinks, sizes: [] }, isBefore = false, view, camera, fitted, chosen = null, isPending = false;

  function viewOf(before, colouring) {
    const asItWas = (link) => (link.before ? { ...link, ...link.before, work: null } : link.role in styles.machines && link.existed && link);
    const links = before ? ownLinks.map(asItWas).filter((link) => link) : design.links;
    const nodes = before ? ownNodes.filter((node) => node.existed).map((node) => ({ ...node, usual: null, ...node.before })) : design.nodes;
    // A diameter looks the same before and after, and in every design of a front.
    const diameters = [...design.links, ...ownLinks.map((link) => link.before)].filter((link) => link && styles.isPipe(link)).map((link) => link.diameter);
    return painter.viewOf(nodes, links, colouring, [...new Set([...diameters, ...design.sizes])].sort((a, b) => a - b));
  }

  function restyle() {
    const colouring = element("colouring").value;
    view = viewOf(isBefore, isBefore && colouring === "change" ? "diameter" : colouring);
    painter.legend(element("legend"), view);
    choose(chosen && [...view.nodes, ...view.links].find((item) => item.id === chosen.id && !item.path === !chosen.path));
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

  function described(item) {
    const pressure = (value) => `${value.toFixed(2)} ${units.pressure}`;
    if (!item.path) {
      if (item.pressure === null) return `${item.id} (${item.kind})`;
      const usual = item.usual === null ? "" : `; ${pressure(item.usual)} in the ordinary periods`;
      return `${item.id}: worst pressure ${pressure(item.pressure)}${usual}${item.required === null ? "" : `; the usual minimum is ${pressure(item.required)}`}`;
    }
    if (!styles.isPipe(item)) return `${item.id} (${item.role})`;
    const was = item.before && item.before.diameter !== item.diameter ? ` (was ${item.before.diameter})` : "";
    const velocity = item.velocity === null ? "" : `, up to ${item.velocity.toFixed(2)} ${units.velocity}`;
    return `Pipe ${item.id}: ${item.diameter} ${units.diameter}${was}, ${item.length.toFixed(1)} ${units.length}${velocity}${item.work ? `. ${item.work}` : ` (${item.role})`}`;
  }

  function choose(item = null) {
    if (item === chosen) return;
    [chosen, tip.hidden, tip.textContent] = [item, !item, item ? described(item) : ""];
    redraw();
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

  let grip = null;
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    grip = [event.clientX - camera.left, event.clientY - camera.top];
    choose(nearest(event.offsetX, event.offsetY));
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons || !grip) return choose(nearest(event.offsetX, event.offsetY));
    Object.assign(camera, { left: event.clientX - grip[0], top: event.clientY - grip[1] });
    redraw();
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / (event.deltaMode ? 12 : 400)), event.offsetX, event.offsetY);
  }, { passive: false });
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
  element("find").oninput = (event) => {
    const item = [...view.nodes, ...view.links].find((one) => one.id === event.target.value.trim());
    if (item) {
      const scale = Math.max(camera.scale, (fitted * Math.sqrt(ownNodes.length)) / 6);
      Object.assign(camera, { scale, left: camera.width / 2 - item.place[0] * scale, top: camera.height / 2 + item.place[1] * scale });
    }
    choose(item);
  };

  // Paper gets the whole network, both before and after, wherever the reader had zoomed to.
  window.addEventListener("beforeprint", () => {
    const colouring = element("colouring").value;
    element("printed-maps").replaceChildren(...(data.has_before ? [true, false] : [false]).map((before) => {
      const [figure, caption, sheet, legend] = ["figure", "figcaption", "canvas", "div"].map((tag) => document.createElement(tag));
      const printed = viewOf(before, before && colouring === "change" ? "diameter" : colouring);
      painter.paint(sheet, printed, wholeNetworkIn(PRINTED.width, PRINTED.height), PRINTED.ratio);
      painter.legend(Object.assign(legend, { className: "legend" }), printed);
      caption.textContent = data.has_before ? (before ? "Before" : "After") : "";
      figure.append(caption, sheet, legend);
      return figure;
    }));
  });
  window.addEventListener("afterprint", () => element("printed-maps").replaceChildren());

  // A front's page shows other designs: `pipes` has a role and a diameter by id, and `pressures` and `margins` go by node.
  // Without `pipes`, the result's own design comes back.
  canvas.addEventListener("design", ({ detail: { pipes, twins, pressures, margins, sizes } }) => {
    const restated = (link, id) => ({ ...link, id, velocity: null, work: null, ...pipes.get(id) });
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
