"use strict";
// What the map says of a node or a link, in a few lines.
const mapTips = (styles, { units, views }) => {
  const pressure = (value) => `${value.toFixed(2)} ${units.pressure}`;

  // The ordinary periods have their own minimum, so it stands beside their own pressure. A fire's is in the hydrant's line.
  function ofNode({ id, kind, pressure: worst, usual, required, margin, hydrant }) {
    if (worst === null) return [`${id} (${kind})`];
    const least = required === null ? "" : `, against a minimum of ${pressure(required)}`;
    const lines = usual === null ? [`${id}: worst pressure ${pressure(worst)}${least}`] : [
      `${id}: worst pressure ${pressure(worst)} in any period, fire or load case`,
      `In the ordinary periods it is at least ${pressure(usual)}${least}.`,
    ];
    if (usual !== null && margin != null) lines.push(`It ${margin < 0 ? "misses" : "meets"} its tightest limit by ${pressure(Math.abs(margin))}.`);
    return [...lines, ...(hydrant?.lines ?? [])];
  }

  function ofLink(link) {
    const { id, role, diameter, before, velocity, length, work, beside, cost, why, mark } = link;
    if (!styles.isPipe(link)) return [`${id} (${role})${work ? `: ${work}` : ""}`, mark];
    const was = before && before.diameter !== diameter ? ` (${views[0] === "Before" ? "was" : `in ${views[0]},`} ${before.diameter})` : "";
    const speed = velocity === null ? "" : `, up to ${velocity.toFixed(2)} ${units.velocity}`;
    return [
      `Pipe ${id}: ${diameter} ${units.diameter}${was}, ${length.toFixed(1)} ${units.length}${speed}${work ? "" : ` (${role})`}`,
      work && `${beside ? `It is the twin of ${beside}. ` : ""}${work}${cost ? `, for ${cost}` : ""}.`,
      why,
      mark && `${mark[0].toUpperCase()}${mark.slice(1)}.`,
    ];
  }

  return (item) => (item.path ? ofLink(item) : ofNode(item)).filter((line) => line).join("\n");
};
