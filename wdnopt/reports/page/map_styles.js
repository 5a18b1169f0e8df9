"use strict";
// How the map shows each link and junction. The colours are Okabe and Ito's or Tol's, which colour-blind readers can
// tell apart, and whatever matters also differs in size, shape or dashes. Later styles are drawn over earlier ones.
const mapStyles = (data) => {
  const { units, near } = data;
  const INK = "#1c2530", GREY = "#9aa3ad", BLUE = "#0072b2", SKY = "#56b4e9", AMBER = "#e69f00", YELLOW = "#f5c400", RED = "#a50f15";
  const DASHED = [5, 3];
  const line = (name, colour, width, order, dash = []) => ({ name, colour, width, order, dash, isWork: order > 100 });
  const NOT_PIPES = {
    unbuilt: line("not built", "#d5dae0", 1, -2, DASHED),
    closed: line("closed", GREY, 1.5, -1, [2, 3]),
    pump: line(null, INK, 1.5, 0),
    valve: line(null, INK, 1.5, 0),
  };
  const WORKS = {
    cleaned: line("cleaned", "#009e73", 4, 101, [7, 2]),
    replaced: line("replaced", "#aa3377", 5, 102),
    twin: line("twin", AMBER, 4, 103),
    added: line("added", AMBER, 5, 104),
  };

  function byDiameter(link, sizes) {
    const rank = sizes.length > 1 ? sizes.indexOf(link.diameter) / (sizes.length - 1) : 0.3, width = 1.2 + 4.8 * rank;
    if (link.role === "kept") return line("kept", GREY, width, 0);
    return WORKS[link.role] ?? line(`${link.diameter} ${units.diameter}`, `hsl(213, 45%, ${72 - 54 * rank}%)`, width, 1 + rank);
  }

  function byChange({ role, diameter, before }) {
    if (role in WORKS) return WORKS[role];
    if (!before) return line("new or opened", AMBER, 5, 3);
    if (diameter === before.diameter) return line("same size", GREY, 1.5, 0);
    return diameter > before.diameter ? line("larger", BLUE, 5, 2) : line("smaller", SKY, 3, 1, [3, 3]);
  }

  const MARKS = ["#aa3377", AMBER, BLUE, "#009e73", SKY, "#332288", "#999933"];

  function byMark({ mark }) {
    const { labels, others } = data.marks, at = labels.indexOf(mark);
    if (at < 0) return line(others, GREY, 1.5, 0);
    return line(mark, labels.length > 1 ? MARKS[at % MARKS.length] : RED, 6 - Math.min(at, 4) / 2, 101 + at, at % 2 ? [9, 3] : []);
  }

  function byVelocity({ velocity, margin }) {
    if (velocity === null) return line("velocity not known", GREY, 1.5, 0);
    if (margin === null) {
      const usual = `${data.usual_velocity} ${units.velocity}`;
      return velocity > data.usual_velocity ? line(`no limit, above ${usual}`, AMBER, 5, 2) : line(`no limit, up to ${usual}`, GREY, 2, 0);
    }
    if (margin < -data.tolerance.velocity) return line("breaks its limit", RED, 6, 3);
    return margin < near.velocity ? line(`within ${near.velocity} ${units.velocity} of its limit`, AMBER, 4, 2) : line("meets its limit", BLUE, 2, 1);
  }

  const dot = (name, colour, radius, order, shape = "circle") => ({ name, colour, radius, order, shape });
  const SOURCES = { reservoir: dot("reservoir", INK, 7, 5, "diamond"), tank: dot("tank", INK, 5, 6, "square") };

  function ofNode({ kind, pressure, margin }) {
    if (kind in SOURCES) return SOURCES[kind];
    if (pressure === null) return null;
    if (margin < -data.tolerance.pressure) return dot("breaks a limit", RED, 5.5, 4, "triangle");
    if (pressure < -10 * data.tolerance.pressure) return dot("negative, within its limits", AMBER, 5, 3, "triangle");
    if (margin === null) return dot("no limit", "#fff", 2.6, 0);
    if (margin === undefined) return dot("meets its limits", SKY, 3, 1); // by how much was not stored
    return margin < near.pressure ? dot(`meets its limits by under ${near.pressure} ${units.pressure}`, YELLOW, 4.4, 2) : dot("meets them with room", SKY, 3, 1);
  }

  const COLOURINGS = { diameter: byDiameter, change: byChange, velocity: byVelocity, marks: byMark };
  const HYDRANTS = [dot("hydrant", BLUE, 6.5, 9, "ring"), dot("hydrant whose fire fails", RED, 9, 10, "ring")];
  return {
    INK,
    ofNode,
    isPipe: (link) => !(link.role in NOT_PIPES),
    ofHydrant: ({ hydrant }) => hydrant && HYDRANTS[Number(hydrant.fails)],
    ofLink: (link, colouring, sizes) => (colouring === "marks" && link.mark ? null : NOT_PIPES[link.role]) ?? COLOURINGS[colouring](link, sizes),
    machines: { pump: dot("pump", "#fff", 6, 7, "pump"), valve: dot("valve", "#fff", 6, 8, "valve") },
  };
};
