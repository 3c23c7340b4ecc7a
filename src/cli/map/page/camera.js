// Which part of the layout is on the screen. It shows the whole mesh until the user zooms or drags.

/** Pixels left free round the whole mesh, for the outermost names. */
const MARGIN = [64, 44];
/** Pixels for one unit of the layout, about a link's length: the most when fitting, and at all. */
const MAX_FITTED_SCALE = 230;
const MAX_SCALE = 600;
/** How much more one axis may be scaled than the other, to fill the window. */
const MAX_STRETCH = 1.6;
/** A press that moves fewer pixels than this is a click. */
const DRAG_THRESHOLD = 4;

export class Camera {
  /** Calls `onMove` when the view has changed, and `onClick` with the element that was clicked. */
  constructor(element, onMove, onClick) {
    this.element = element;
    this.onMove = onMove;
    this.bounds = [[0, 0], [0, 0]];
    /** The view that the user has chosen, if any. */
    this.chosen = null;
    new ResizeObserver(onMove).observe(element);
    element.addEventListener("wheel", (event) => this.handleWheel(event), { passive: false });

    let press = null;
    element.addEventListener("pointerdown", (event) => {
      if (event.button !== 0 || !event.isPrimary) return;
      press = { at: [event.clientX, event.clientY], view: this.view(), target: event.target };
      element.setPointerCapture(event.pointerId);
    });
    element.addEventListener("pointermove", (event) => {
      if (!press || !event.isPrimary) return;
      const shift = [event.clientX - press.at[0], event.clientY - press.at[1]];
      press.isDrag ||= Math.hypot(...shift) >= DRAG_THRESHOLD;
      const { centre, scale } = press.view;
      if (press.isDrag) this.choose({ scale, centre: centre.map((at, axis) => at - shift[axis] / scale[axis]) });
    });
    element.addEventListener("pointerup", () => {
      if (press && !press.isDrag) onClick(press.target);
      press = null;
    });
    element.addEventListener("pointercancel", () => (press = null));
  }

  /** The window's size in pixels, the point at its centre, each axis's scale, and `project`. */
  view() {
    const { width, height } = this.element.getBoundingClientRect();
    const size = [width, height];
    const { centre, scale } = this.chosen ?? this.fitted(size);
    const project = (point) => point.map((at, axis) => (at - centre[axis]) * scale[axis] + size[axis] / 2);
    return { size, centre, scale, project };
  }

  fitted(size) {
    const [low, high] = this.bounds;
    const room = size.map((pixels, axis) => Math.max(pixels - 2 * MARGIN[axis], 1) / (high[axis] - low[axis]));
    const limit = Math.min(MAX_STRETCH * Math.min(...room), MAX_FITTED_SCALE);
    return {
      centre: low.map((at, axis) => (at + high[axis]) / 2),
      scale: room.map((scale) => Math.min(scale, limit)),
    };
  }

  /** Null goes back to the whole mesh. */
  choose(view) {
    this.chosen = view;
    this.onMove();
  }

  /** `fixed` is the pixel that stays in place, counted from the window's centre. */
  zoom(factor, fixed = [0, 0]) {
    const { size, centre, scale } = this.view();
    const allowed = Math.min(factor, MAX_SCALE / Math.max(...scale));
    if (factor < 1 && scale[0] * factor <= this.fitted(size).scale[0]) return this.choose(null);
    this.choose({
      centre: centre.map((at, axis) => at + (fixed[axis] / scale[axis]) * (1 - 1 / allowed)),
      scale: scale.map((pixels) => pixels * allowed),
    });
  }

  /** Brings a point to the centre if it is out of sight. */
  reveal(point) {
    const { size, scale, project } = this.view();
    if (project(point).some((at, axis) => at < 0 || at > size[axis])) this.choose({ centre: point, scale });
  }

  handleWheel(event) {
    event.preventDefault();
    const { x, y, width, height } = this.element.getBoundingClientRect();
    // A pinch on a touchpad comes as small steps with Ctrl held, and some mice count in lines.
    const pixels = event.deltaY * (event.deltaMode ? 30 : event.ctrlKey ? 5 : 1);
    this.zoom(2 ** (-pixels / 300), [event.clientX - x - width / 2, event.clientY - y - height / 2]);
  }
}
