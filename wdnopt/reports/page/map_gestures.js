"use strict";
// Turns the mouse and the fingers into four actions on the map. Places are in CSS pixels from the canvas's corner.
const mapGestures = (canvas, { point, pick, move, zoom }) => {
  const SLOP = 5; // a press that moves less is a click
  const pressed = new Map();
  let travelled = 0;

  const placeOf = (event) => {
    const box = canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  };

  // The middle of the fingers, and how far they are from it.
  function grip() {
    const places = [...pressed.values()], [x, y] = [0, 1].map((axis) => places.reduce((sum, place) => sum + place[axis], 0) / places.length);
    return { x, y, spread: Math.hypot(places[0][0] - x, places[0][1] - y) };
  }

  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, placeOf(event));
    travelled = pressed.size > 1 ? Infinity : 0;
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!pressed.has(event.pointerId)) return point(...placeOf(event));
    const old = grip();
    pressed.set(event.pointerId, placeOf(event));
    const now = grip();
    travelled += Math.hypot(now.x - old.x, now.y - old.y);
    move(now.x - old.x, now.y - old.y);
    if (old.spread && now.spread) zoom(now.spread / old.spread, now.x, now.y);
  });
  canvas.addEventListener("pointerup", (event) => pressed.delete(event.pointerId) && travelled < SLOP && pick(...placeOf(event)));
  canvas.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
  canvas.addEventListener("pointerleave", () => point(NaN, NaN));
  // Two fingers are the map's, even while one would scroll the page.
  canvas.addEventListener("touchmove", (event) => event.touches.length > 1 && event.cancelable && event.preventDefault(), { passive: false });

  // The wheel alone scrolls the page. A pinch on a touchpad comes as the wheel with Ctrl.
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / (event.deltaMode ? 12 : 250)), ...placeOf(event));
  }, { passive: false });
};
