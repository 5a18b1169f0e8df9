"use strict";
// Draws one view of the network, and its legend. A camera is { width, height, scale, left, top }, in CSS pixels.
const mapPainter = (styles, units) => {
  const MOST_LABELS = 120, MOST_NAMED = 25, TWIN_OFFSET = 7, PIXELS_A_LABEL = 5000;
  const OUTLINES = {
    square: [[-1, -1], [1, -1], [1, 1], [-1, 1]],
    diamond: [[0, -1], [1, 0], [0, 1], [-1, 0]],
    triangle: [[-1, -0.8], [1, -0.8], [0, 1]],
    valve: [[-1, -0.7], [1, 0.7], [1, -0.7], [-1, 0.7]],
    pump: [[-0.7, -1], [1, 0], [-0.7, 1]],
  };

  // Items that look alike are drawn in one stroke, which keeps 10,000 of them fluid.
  function grouped(items, styleOf) {
    const groups = new Map();
    for (const item of items) {
      const style = styleOf(item), key = style && `${style.name} ${style.width}`;
      if (style) (groups.get(key) ?? groups.set(key, { style, items: [] }).get(key)).items.push(item);
    }
    return [...groups.values()].sort((a, b) => a.style.order - b.style.order);
  }

  function viewOf(nodes, links, colouring, sizes) {
    const strokes = grouped(links, (link) => styles.ofLink(link, colouring, sizes));
    const dots = [...grouped(nodes, styles.ofHydrant), ...grouped(nodes, styles.ofNode), ...grouped(links, (link) => styles.machines[link.role])];
    return { nodes, links, strokes, dots };
  }

  const at = (camera, [x, y]) => [camera.left + x * camera.scale, camera.top - y * camera.scale];

  // A twin is drawn beside its pipe.
  function pathOf(camera, link) {
    const path = link.path.map((point) => at(camera, point));
    if (link.role !== "twin") return path;
    const [dx, dy] = [0, 1].map((axis) => path.at(-1)[axis] - path[0][axis]), length = Math.hypot(dx, dy) || 1;
    const offset = Math.min(TWIN_OFFSET, 2 + length / 8) / length;
    return path.map(([x, y]) => [x - dy * offset, y + dx * offset]);
  }

  function mark(pen, [x, y], shape, radius) {
    if (!(shape in OUTLINES)) {
      pen.moveTo(x + radius, y);
      pen.arc(x, y, radius, 0, 7);
      return;
    }
    const corners = OUTLINES[shape];
    [...corners, corners[0]].forEach(([dx, dy], place) => pen[place ? "lineTo" : "moveTo"](x + dx * radius, y + dy * radius));
  }

  function paint(canvas, view, camera, ratio, chosen = null) {
    [canvas.width, canvas.height] = [camera.width * ratio, camera.height * ratio];
    const pen = canvas.getContext("2d"), weight = Math.max(0.35, Math.min(1.2, camera.scale / Math.sqrt(view.nodes.length) / 35));
    const isVisible = (item) => at(camera, item.place).every((value, axis) => value > 0 && value < [camera.width, camera.height][axis]);
    pen.scale(ratio, ratio);
    pen.lineJoin = "round";
    if (chosen?.path) {
      pen.beginPath();
      pathOf(camera, chosen).forEach((point, place) => pen[place ? "lineTo" : "moveTo"](...point));
      [pen.strokeStyle, pen.lineWidth] = ["#ffe680", 14];
      pen.stroke();
    }
    function stroke({ style, items }) {
      pen.beginPath();
      for (const link of items) pathOf(camera, link).forEach((point, place) => pen[place ? "lineTo" : "moveTo"](...point));
      [pen.strokeStyle, pen.lineWidth] = [style.colour, style.width * (style.name === "added" ? 1 : Math.max(weight, style.isWork ? 0.8 : 0))];
      pen.setLineDash(style.dash);
      pen.stroke();
      pen.setLineDash([]);
    }
    function dot({ style, items }) {
      const size = style.order < 5 ? weight : Math.max(weight, 0.7);
      pen.beginPath();
      for (const item of items.filter(isVisible)) mark(pen, at(camera, item.place), style.shape, style.radius * size);
      [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = [style.colour, styles.INK, (style.order < 2 ? 0.5 : 1) * size];
      if (style.shape === "ring") [pen.strokeStyle, pen.lineWidth] = [style.colour, ((style.radius - 5) * size) / 2];
      else pen.fill();
      pen.stroke();
    }
    // Works lie over the junctions that are in order. A crowd of hydrants that pass shows only once the map is zoomed in.
    const isCrowd = ({ style, items }) => style.name === "hydrant" && items.filter(isVisible).length > MOST_LABELS;
    const isQuiet = ({ style }) => style.order < 2 || style.name === "hydrant";
    view.strokes.filter(({ style }) => !style.isWork).forEach(stroke);
    view.dots.filter((group) => isQuiet(group) && !isCrowd(group)).forEach(dot);
    view.strokes.filter(({ style }) => style.isWork).forEach(stroke);
    view.dots.filter((group) => !isQuiet(group)).forEach(dot);
    pen.beginPath();
    for (const item of [...view.nodes.filter((node) => node.critical), ...(chosen ? [chosen] : [])]) mark(pen, at(camera, item.place), "circle", 10);
    [pen.strokeStyle, pen.lineWidth] = [styles.INK, 2];
    pen.stroke();
    label(pen, camera, [...view.nodes, ...view.links].filter(isVisible));
  }

  // Sources, pumps, valves and critical nodes are named first. A label that would cover an earlier one is left out.
  function label(pen, camera, shown) {
    const isNamed = (item) => item.critical || (item.path ? item.role in styles.machines : item.kind !== "junction");
    const named = shown.filter(isNamed), others = shown.filter((item) => !isNamed(item) && (!item.path || styles.isPipe(item)));
    const hasRoom = shown.length <= Math.min(MOST_LABELS, (camera.width * camera.height) / PIXELS_A_LABEL), boxes = [];
    [pen.font, pen.textAlign, pen.strokeStyle, pen.fillStyle, pen.lineWidth] = ["11px system-ui, sans-serif", "center", "#fff", styles.INK, 3];
    for (const item of [...(named.length <= MOST_NAMED ? named : []), ...(hasRoom ? others : [])]) {
      const isPipe = item.path && !isNamed(item), pressure = hasRoom && item.pressure != null ? `: ${item.pressure.toFixed(1)} ${units.pressure}` : "";
      const text = isPipe ? `Ø${item.diameter}` : item.id + pressure, half = pen.measureText(text).width / 2 + 1;
      const [x, middle] = at(camera, item.place), y = middle + (item.role === "twin" ? 18 : isPipe ? 4 : -11);
      if (boxes.some((box) => Math.abs(box.x - x) < box.half + half && Math.abs(box.y - y) < 12)) continue;
      boxes.push({ x, y, half });
      pen.strokeText(text, x, y);
      pen.fillText(text, x, y);
    }
  }

  function swatch(style) {
    const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg"), path = svg.appendChild(document.createElementNS(svg.namespaceURI, "path"));
    const radius = Math.min(Math.max(style.radius ?? 0, 4), 7), corners = OUTLINES[style.shape]?.map(([x, y]) => `${x * radius},${y * radius}`);
    const outline = corners ? `M${corners.join("L")}Z` : `M${radius},0a${radius},${radius} 0 1 0 0,0.01`;
    const look = style.shape
      ? { d: outline, ...(style.shape === "ring" ? { fill: "none", stroke: style.colour, "stroke-width": 2 } : { fill: style.colour, stroke: styles.INK }) }
      : { d: "M-11,0H11", stroke: style.colour, "stroke-width": style.width, "stroke-dasharray": style.dash.join(" ") };
    for (const [name, value] of Object.entries(look)) path.setAttribute(name, value);
    svg.setAttribute("viewBox", "-12 -8 24 16");
    return svg;
  }

  function legend(element, view) {
    const junctions = view.dots.filter(({ style }) => style.order < 5), others = view.dots.filter(({ style }) => style.order >= 5);
    element.replaceChildren();
    for (const [title, groups] of [["Pipes:", view.strokes], ["Worst pressure:", junctions], ["", others]]) {
      const named = new Map(groups.filter(({ style }) => style.name).map(({ style }) => [style.name, style]));
      const row = element.appendChild(document.createElement("div"));
      if (title && named.size) row.appendChild(document.createElement("b")).textContent = title;
      for (const [name, style] of named) row.appendChild(document.createElement("span")).append(swatch(style), name);
    }
  }

  return { viewOf, at, pathOf, paint, legend };
};
