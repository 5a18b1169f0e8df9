"use strict";
(async () => {
  const data = JSON.parse(document.getElementById("front-data").textContent);
  const points = data.points.map(([x, y, cost, resilience, bound]) => ({ x, y, cost, resilience, bound }));
  const [chart, mark, slider, chosen] = ["chart", "mark", "point", "chosen"].map((id) => document.getElementById(id));
  const canvas = document.querySelector("#map canvas");
  const twins = new Map(data.twins), twinIds = new Set(twins.values());
  const sizes = data.options.map(([diameter]) => diameter).filter((diameter) => diameter);

  // The option of every point, for one decision after another, as result.json has them.
  const packed = new Blob([Uint8Array.from(atob(data.designs), (letter) => letter.charCodeAt(0))]);
  const designs = new DataView(await new Response(packed.stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer());

  function pipesAt(index) {
    return new Map(data.pipes.map(([id, decision, list]) => {
      const [diameter, role, roleOfTwin] = data.options[data.lists[list][designs.getInt16(2 * (decision * points.length + index), true)]];
      return [id, { diameter, role: twinIds.has(id) ? roleOfTwin : role }];
    }));
  }

  function describe(index) {
    const { cost, resilience, bound } = points[index], file = data.files[index];
    const element = (tag, textContent, more) => Object.assign(document.createElement(tag), { textContent }, more);
    chosen.replaceChildren(
      element("b", `Point ${index}${index === data.knee ? ", the knee," : ""} costs ${cost}, with ${data.index} ${resilience.toFixed(4)}. `),
      bound === null ? "" : `No design as resilient costs less than ${bound}. `,
      ...(file ? ["Its file is ", element("a", file, { href: file }), ". "] : ["To write its file: ", element("code", `wdnopt point FOLDER ${index} --out design.inp`), ". "]),
      data.pressures[index] ? "" : "The map has no pressures for this point.",
    );
  }

  function choose(index) {
    Object.assign(mark.style, { left: `${100 * points[index].x}%`, bottom: `${100 * points[index].y}%` });
    slider.value = index;
    describe(index);
    const pipes = index === data.knee ? null : pipesAt(index);
    canvas.dispatchEvent(new CustomEvent("design", { detail: { pipes, twins, sizes, pressures: data.pressures[index], margins: data.margins[index] } }));
    canvas.dataset.point = index;
  }

  // A written design has a ring on the plot, and a click anywhere on that ring takes it.
  chart.onclick = (event) => {
    const box = chart.getBoundingClientRect(), RING = 6;
    const away = ({ x, y }) => Math.hypot(box.left + x * box.width - event.clientX, box.bottom - y * box.height - event.clientY);
    const nearest = (indices) => indices.reduce((best, index) => (away(points[index]) < away(points[best]) ? index : best));
    const written = nearest(Object.keys(data.files).map(Number));
    choose(away(points[written]) < RING ? written : nearest([...points.keys()]));
  };
  slider.oninput = () => choose(Number(slider.value));
  for (const button of document.querySelectorAll("#designs button")) button.onclick = () => choose(Number(button.dataset.point));
  choose(data.knee);
})();
