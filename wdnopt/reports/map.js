"use strict";
(() => {
  const data = JSON.parse(document.getElementById("map-data").textContent);
  const nodes = data.nodes.map(([id, x, y, kind, pressure, critical]) => ({ id, x, y, kind, pressure, critical }));
  const ownLinks = data.links.map(([id, from, to, role, diameter, length, velocity, work]) => {
    const [a, b] = [nodes[from], nodes[to]];
    return { id, a, b, x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, role, diameter, length, velocity, work };
  });
  const canvas = document.querySelector("#map canvas"), pen = canvas.getContext("2d");
  const tip = document.getElementById("tip");
  const PRESSURE_COLOURS = ["#b2182b", "#ef8a62", "#e8c547", "#7fbf7b", "#1b7837"];
  const TREATMENT_COLOURS = { replaced: "#c2255c", cleaned: "#0b9a8d", twin: "#e8590c" };
  const MOST_LABELS = 120, TWIN_OFFSET = 7;
  const groupBy = (items, key) => {
    const groups = new Map();
    for (const item of items) (groups.get(key(item)) ?? groups.set(key(item), []).get(key(item))).push(item);
    return groups;
  };

  // Pipes that look alike are drawn in one stroke, which keeps 10,000 of them fluid.
  const isPipe = (link) => !["pump", "valve", "unbuilt", "closed"].includes(link.role);
  let links = ownLinks, sizes, strokes, dots;
  const styleOf = (link) => {
    const rank = sizes.length > 1 ? sizes.indexOf(link.diameter) / (sizes.length - 1) : 0.3;
    if (link.role === "unbuilt") return ["#d5dae0", 1];
    if (link.role === "closed") return ["#f0b6b6", 2];
    if (!isPipe(link)) return ["#8e3fb5", 4];
    if (link.role in TREATMENT_COLOURS) return [TREATMENT_COLOURS[link.role], 3 + 3 * rank];
    if (link.role === "added") return ["#e8590c", 5];
    return [link.role === "kept" ? "#8893a0" : `hsl(213, 70%, ${72 - 52 * rank}%)`, 1.2 + 4.8 * rank];
  };

  function restyle(otherSizes = []) {
    sizes = [...new Set([...links.filter(isPipe).map((link) => link.diameter), ...otherSizes])].sort((a, b) => a - b);
    strokes = [...groupBy(links, (link) => `${link.role} ${link.diameter}`).values()]
      .map((group) => ({ group, style: styleOf(group[0]) }))
      .sort((a, b) => a.style[1] - b.style[1]);
    const pressures = nodes.map((node) => node.pressure).filter((value) => value !== null).sort((a, b) => a - b);
    const steps = [0.1, 0.3, 0.55, 0.8].map((share) => pressures[Math.floor(share * pressures.length)]);
    const band = (node) => steps.filter((step) => node.pressure > step).length;
    dots = [...groupBy(nodes.filter((node) => node.pressure !== null), band)].sort((a, b) => b[0] - a[0]);
    document.getElementById("legend").replaceChildren();
    const named = new Map(strokes.map(({ group: [link], style }) => [link.role === "sized" ? `${link.diameter} mm` : link.role, style]));
    legend("Links:", [...named].map(([text, [colour, width]]) => [text, colour, Math.min(width, 6), 22]));
    const range = (index) => (index < steps.length ? `up to ${steps[index].toFixed(1)} m` : `above ${steps[index - 1].toFixed(1)} m`);
    const bands = [...dots].reverse().map(([index]) => [range(index), PRESSURE_COLOURS[index], 10, 10]);
    legend(bands.length ? "Worst pressure:" : "", [...bands, ["source", "#1c2530", 10, 10]]);
  }

  let scale, fitted, left, top, chosen = null, pending = false;
  const X = (item) => left + item.x * scale, Y = (item) => top - item.y * scale;
  // A twin is drawn beside its pipe, this many pixels to the right and down.
  const aside = ({ role, a, b }) => {
    if (role !== "twin") return [0, 0];
    const [dx, dy] = [X(b) - X(a), Y(b) - Y(a)], length = Math.hypot(dx, dy) || 1, offset = Math.min(TWIN_OFFSET, 2 + length / 8);
    return [(-dy / length) * offset, (dx / length) * offset];
  };
  const visible = (item) => X(item) > 0 && X(item) < canvas.clientWidth && Y(item) > 0 && Y(item) < canvas.clientHeight;

  function draw() {
    pending = false;
    const ratio = window.devicePixelRatio || 1;
    [canvas.width, canvas.height] = [canvas.clientWidth * ratio, canvas.clientHeight * ratio];
    pen.scale(ratio, ratio);
    const weight = Math.max(0.35, Math.min(1.2, scale / Math.sqrt(nodes.length) / 30));
    for (const { group, style } of strokes) {
      pen.beginPath();
      for (const link of group) {
        const [right, down] = aside(link);
        pen.moveTo(X(link.a) + right, Y(link.a) + down);
        pen.lineTo(X(link.b) + right, Y(link.b) + down);
      }
      [pen.strokeStyle, pen.lineWidth] = [style[0], style[1] * (group[0].role === "added" ? 1 : weight)];
      pen.stroke();
    }
    const circle = (item, radius) => { pen.moveTo(X(item) + radius, Y(item)); pen.arc(X(item), Y(item), radius, 0, 7); };
    for (const [index, group] of dots) {
      pen.beginPath();
      group.filter(visible).forEach((node) => circle(node, 3.6 * weight));
      pen.fillStyle = PRESSURE_COLOURS[index];
      pen.fill();
    }
    [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = ["#1c2530", "#1c2530", 2];
    nodes.filter((node) => node.kind !== "junction").forEach((node) => pen.fillRect(X(node) - 5, Y(node) - 5, 10, 10));
    pen.beginPath();
    nodes.filter((node) => node.critical || node === chosen).forEach((node) => circle(node, 9));
    if (chosen && chosen.a) circle(chosen, 9);
    pen.stroke();
    drawLabels();
    canvas.dataset.zoom = (scale / fitted).toFixed(2);
  }

  function drawLabels() {
    const shown = [...nodes, ...links.filter(isPipe)].filter(visible);
    [pen.font, pen.textAlign, pen.strokeStyle, pen.lineWidth] = ["11px system-ui, sans-serif", "center", "#fff", 3];
    for (const item of shown.length <= MOST_LABELS ? shown : shown.filter((one) => one.critical)) {
      const pressure = item.pressure == null ? "" : `: ${item.pressure.toFixed(1)} m`;
      const [text, y] = item.a ? [`Ø${item.diameter}`, Y(item) + 4] : [item.id + pressure, Y(item) - 12];
      const [right, down] = aside(item), place = [X(item) + 5 * right, y + 2.4 * down];
      pen.fillStyle = item.a ? TREATMENT_COLOURS[item.role] ?? "#1f5fa8" : "#1c2530";
      pen.strokeText(text, ...place);
      pen.fillText(text, ...place);
    }
  }

  function redraw() {
    if (!pending) requestAnimationFrame(draw);
    pending = true;
  }

  function fit() {
    const [width, height] = ["x", "y"].map((axis) => nodes.reduce((most, node) => Math.max(most, node[axis]), 1e-6));
    scale = fitted = Math.min((canvas.clientWidth - 90) / width, (canvas.clientHeight - 90) / height);
    [left, top] = [(canvas.clientWidth - width * scale) / 2, (canvas.clientHeight + height * scale) / 2 + 10];
    draw();
  }

  function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
    factor = Math.min(Math.max(scale * factor, fitted / 2), fitted * 5000) / scale;
    [scale, left, top] = [scale * factor, x - (x - left) * factor, y - (y - top) * factor];
    redraw();
  }

  function choose(item) {
    if (item === chosen) return;
    chosen = item;
    tip.hidden = !item;
    if (item && item.a) {
      const velocity = item.velocity === null ? "" : `, up to ${item.velocity.toFixed(2)} m/s`;
      const figures = `: ${item.diameter} mm, ${item.length.toFixed(1)} m${velocity}${item.work ? `. ${item.work}` : ` (${item.role})`}`;
      tip.textContent = isPipe(item) ? `Pipe ${item.id}${figures}` : `${item.id} (${item.role})`;
    } else if (item) {
      tip.textContent = item.id + (item.pressure === null ? ` (${item.kind})` : `: worst pressure ${item.pressure.toFixed(2)} m`);
    }
    redraw();
  }

  function nearest(x, y) {
    const toLink = ({ a, b }, [right, down]) => {
      const [dx, dy] = [X(b) - X(a), Y(b) - Y(a)];
      const along = Math.min(Math.max(((x - X(a)) * dx + (y - Y(a)) * dy) / (dx * dx + dy * dy || 1), 0), 1);
      return Math.hypot(X(a) + right + along * dx - x, Y(a) + down + along * dy - y) + 4;
    };
    let best = null, least = 12;
    for (const item of [...nodes, ...links]) {
      const distance = item.a ? toLink(item, aside(item)) : Math.hypot(X(item) - x, Y(item) - y);
      if (distance < least) [best, least] = [item, distance];
    }
    return best;
  }

  function legend(title, entries) {
    const row = document.getElementById("legend").appendChild(document.createElement("div"));
    row.appendChild(document.createElement("span")).textContent = title;
    for (const [text, colour, height, width] of entries) {
      const entry = row.appendChild(document.createElement("span"));
      Object.assign(entry.appendChild(document.createElement("i")).style, { background: colour, height: `${height}px`, width: `${width}px` });
      entry.append(text);
    }
  }

  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / (event.deltaMode ? 12 : 400)), event.offsetX, event.offsetY);
  }, { passive: false });
  canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons) return choose(nearest(event.offsetX, event.offsetY));
    [left, top] = [left + event.movementX, top + event.movementY];
    redraw();
  });
  document.getElementById("zoom-in").onclick = () => zoom(1.6);
  document.getElementById("zoom-out").onclick = () => zoom(1 / 1.6);
  document.getElementById("fit").onclick = window.onresize = fit;
  document.getElementById("find").oninput = (event) => {
    const item = [...nodes, ...links].find((one) => one.id === event.target.value.trim());
    if (item) {
      scale = Math.max(scale, (fitted * Math.sqrt(nodes.length)) / 6);
      [left, top] = [canvas.clientWidth / 2 - item.x * scale, canvas.clientHeight / 2 + item.y * scale];
    }
    choose(item ?? null);
  };

  // A front's page shows other designs: `pipes` has a role and a diameter by id, and `pressures` goes by node.
  // Without `pipes`, the result's own design comes back. `allSizes` keeps a diameter's look the same in all designs.
  canvas.addEventListener("design", ({ detail: { pipes, twins, pressures, allSizes } }) => {
    const restated = (link, id) => ({ ...link, id, velocity: null, work: null, ...pipes.get(id) });
    const withTwin = (link) => [link.id, twins.get(link.id)].filter((id) => id).map((id) => restated(link, id));
    links = pipes ? ownLinks.filter((link) => link.role !== "twin").flatMap(withTwin).filter((link) => link.role) : ownLinks;
    nodes.forEach((node, at) => { node.pressure = pressures?.[at] ?? null; });
    choose(null);
    restyle(allSizes);
    draw();
  });

  restyle();
  fit();
})();
