// The page of `tvdenoise compare`. `explore/comparison_page.py` describes its data.

const DASHES = ["none", "7 4", "2 3", "9 3 2 3"]; // for further runs of one method
const FRAME_MILLISECONDS = 280;
const MARGIN = { left: 60, right: 14, top: 10, bottom: 36 }; // of the chart

function addShape(parent, name, attributes, text = "") {
  const shape = parent.appendChild(document.createElementNS(byId("chart").namespaceURI, name));
  for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, value);
  shape.textContent = text;
  return shape;
}

function strokeOf(run) {
  const earlier = data.runs.slice(0, data.runs.indexOf(run)).filter((other) => other.method === run.method);
  return { stroke: `var(--${run.method}, seagreen)`, "stroke-dasharray": DASHES[earlier.length % DASHES.length] };
}

/** A run that has ended keeps its last frame. */
function frameAt(run, iteration) {
  return run.frames.findLast((frame) => frame.iteration <= iteration);
}

/** How far along a logarithmic axis a value lies, from 0 to 1. */
function along(axis, value) {
  return Math.log(Math.max(value, axis.low) / axis.low) / Math.log(axis.high / axis.low);
}

/** The gap against the iteration, on the axes of the figure. */
class Chart {
  constructor() {
    this.svg = byId("chart");
  }

  x(iteration) {
    const width = this.size.width - MARGIN.left - MARGIN.right;
    return MARGIN.left + width * along(data.iterations, iteration);
  }

  y(gap) {
    const height = this.size.height - MARGIN.top - MARGIN.bottom;
    return MARGIN.top + height * (1 - along(data.gaps, gap));
  }

  draw(iteration) {
    this.size = this.svg.getBoundingClientRect();
    this.svg.replaceChildren();
    const upright = { y1: this.y(data.gaps.high), y2: this.y(data.gaps.low) };
    const level = { x1: this.x(data.iterations.low), x2: this.x(data.iterations.high) };
    this.drawAxes(upright, level);
    const target = this.y(data.target.value);
    addShape(this.svg, "line", { class: "target", y1: target, y2: target, ...level });
    addShape(this.svg, "text", { x: level.x1 + 6, y: target - 5 }, data.target.label);
    addShape(this.svg, "line", { class: "cursor", x1: this.x(iteration), x2: this.x(iteration), ...upright });
    for (const run of data.runs) {
      const points = run.curve.map(([at, gap]) => `${this.x(at)},${this.y(gap)}`).join(" ");
      addShape(this.svg, "polyline", { points, ...strokeOf(run) });
      const shown = frameAt(run, iteration).iteration;
      if (shown === 0) continue; // the input has no gap to mark
      const [, gap] = run.curve.find(([at]) => at === shown);
      addShape(this.svg, "circle", { cx: this.x(shown), cy: this.y(gap), r: 5.5, fill: strokeOf(run).stroke });
    }
  }

  drawAxes(upright, level) {
    const centred = { "text-anchor": "middle" };
    for (const { value, label } of data.gaps.ticks) {
      const y = this.y(value);
      addShape(this.svg, "line", { class: "grid", y1: y, y2: y, ...level });
      addShape(this.svg, "text", { x: level.x1 - 6, y: y + 4, "text-anchor": "end" }, label);
    }
    for (const { value, label } of data.iterations.ticks) {
      addShape(this.svg, "line", { class: "grid", x1: this.x(value), x2: this.x(value), ...upright });
      addShape(this.svg, "text", { x: this.x(value), y: upright.y2 + 17, ...centred }, label);
    }
    addShape(this.svg, "text", { x: (level.x1 + level.x2) / 2, y: upright.y2 + 33, ...centred }, data.iterations.label);
    const turned = `translate(12 ${(upright.y1 + upright.y2) / 2}) rotate(-90)`;
    addShape(this.svg, "text", { transform: turned, ...centred }, data.gaps.label);
  }
}

function showResult() {
  byId("verdict").textContent = data.verdict;
  data.table.forEach((cells, number) => {
    const row = byId("table").insertRow();
    for (const textContent of cells) addElement(row, number ? "td" : "th", { textContent });
  });
  addParagraphs(byId("explanation"), data.explanation);
}

class ComparisonPage {
  constructor(pictures) {
    this.pictures = pictures;
    const shown = data.runs.flatMap((run) => run.frames.map((frame) => frame.iteration));
    this.iterations = [...new Set(shown)].sort((one, other) => one - other);
    this.showsErrors = false;
    this.timer = null;
    this.chart = new Chart();
    this.panels = data.runs.map((run) => this.addPanel(run));
    this.viewer = new Viewer(this.panels.map((panel) => panel.canvas), () => this.draw());
    this.slider = Object.assign(byId("iteration"), { max: this.iterations.length - 1 });
    this.slider.addEventListener("input", () => this.goTo(Number(this.slider.value)));
    onDrag(byId("chart"), (event) => this.goTo(this.nearest(event.clientX - byId("chart").getBoundingClientRect().left)));
    byId("play").addEventListener("click", () => (this.timer ? this.pause() : this.play()));
    chooseAmong([byId("show-iterates"), byId("show-errors")], (number) => {
      this.showsErrors = number === 1;
      this.draw();
    });
    byId("scale").textContent = data.scale;
    addParagraphs(byId("notes"), data.notes);
    this.viewer.show(pictures.get(data.runs[0].frames[0].picture));
  }

  addPanel(run) {
    const figure = addElement(byId("methods"), "figure");
    const caption = addElement(figure, "figcaption");
    const swatch = addShape(caption, "svg", { class: "swatch" });
    addShape(swatch, "line", { x1: 0, x2: 26, y1: 5, y2: 5, ...strokeOf(run) });
    addElement(caption, "strong", { textContent: run.name });
    const figures = addElement(caption, "p", { className: "faint" });
    const canvas = addElement(figure, "canvas", { tabIndex: 0, role: "img" });
    canvas.setAttribute("aria-label", `${run.name}. Arrow keys pan, and plus and minus zoom.`);
    return { run, figures, canvas };
  }

  /** The number of the frame that is nearest to a place on the chart. */
  nearest(x) {
    const distances = this.iterations.map((iteration) => Math.abs(this.chart.x(iteration) - x));
    return distances.lastIndexOf(Math.min(...distances));
  }

  goTo(number) {
    this.pause();
    this.slider.value = number;
    this.draw();
  }

  play() {
    if (this.slider.value === this.slider.max) this.goTo(0);
    byId("play").textContent = "Pause";
    this.timer = setInterval(() => {
      this.slider.stepUp();
      this.draw();
      if (this.slider.value === this.slider.max) this.pause();
    }, FRAME_MILLISECONDS);
  }

  pause() {
    clearInterval(this.timer);
    this.timer = null;
    byId("play").textContent = "Play";
  }

  draw() {
    const iteration = this.iterations[this.slider.value];
    const label = iteration ? `${iteration}` : "0 (the input)";
    byId("iteration-text").textContent = label;
    this.slider.setAttribute("aria-valuetext", label);
    byId("scale").hidden = !this.showsErrors;
    for (const { run, figures, canvas } of this.panels) {
      const frame = frameAt(run, iteration);
      figures.textContent = frame.caption;
      this.viewer.draw(canvas, this.pictures.get(this.showsErrors ? frame.difference : frame.picture));
    }
    this.chart.draw(iteration);
  }
}

setTitle(data.title);
showResult();
decodeAll(data.runs.flatMap((run) => run.frames.flatMap((frame) => [frame.picture, frame.difference]))).then((pictures) => {
  new ComparisonPage(pictures);
  document.body.classList.add("ready");
});
