// The page of `tvdenoise compare`. `explore/comparison_page.py` describes its data.

const DASHES = ["none", "7 4", "2 3", "9 3 2 3"]; // for further runs of one method
const FRAME_MILLISECONDS = 280;
const MARGIN = { left: 48, right: 14, top: 10, bottom: 36 }; // of the chart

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

/** The curves, with both axes logarithmic. */
class Chart {
  constructor(lastIteration) {
    this.svg = byId("chart");
    this.lastIteration = Math.max(lastIteration, 2);
    const errors = data.runs.flatMap((run) => run.curve.map(([, error]) => error));
    this.bottom = Math.floor(Math.log10(Math.min(...errors)));
    this.top = Math.max(Math.ceil(Math.log10(Math.max(...errors))), this.bottom + 1);
  }

  x(iteration) {
    const width = this.svg.clientWidth - MARGIN.left - MARGIN.right;
    return MARGIN.left + (width * Math.log(Math.max(iteration, 1))) / Math.log(this.lastIteration);
  }

  y(error) {
    const height = this.svg.clientHeight - MARGIN.top - MARGIN.bottom;
    return MARGIN.top + (height * (this.top - Math.log10(error))) / (this.top - this.bottom);
  }

  draw(iteration) {
    this.svg.replaceChildren();
    const upright = { y1: this.y(10 ** this.top), y2: this.y(10 ** this.bottom) };
    this.drawAxes(upright);
    addShape(this.svg, "line", { class: "cursor", x1: this.x(iteration), x2: this.x(iteration), ...upright });
    for (const run of data.runs) {
      const points = run.curve.map(([at, error]) => `${this.x(at)},${this.y(error)}`).join(" ");
      addShape(this.svg, "polyline", { points, ...strokeOf(run) });
      const [at, error] = run.curve.findLast(([at]) => at <= iteration) ?? run.curve[0];
      addShape(this.svg, "circle", { cx: this.x(at), cy: this.y(error), r: 5.5, fill: strokeOf(run).stroke });
    }
  }

  drawAxes(upright) {
    const [left, right] = [this.x(1), this.x(this.lastIteration)];
    for (let power = this.top; power >= this.bottom; power -= Math.ceil((this.top - this.bottom) / 6)) {
      const y = this.y(10 ** power);
      addShape(this.svg, "line", { class: "grid", x1: left, x2: right, y1: y, y2: y });
      addShape(this.svg, "text", { x: left - 8, y: y + 4, "text-anchor": "end" }, power ? `1e${power}` : "1");
    }
    for (let decade = 1; decade <= this.lastIteration; decade *= 10) {
      for (const at of [decade, 3 * decade].filter((each) => each <= this.lastIteration)) {
        addShape(this.svg, "line", { class: "grid", x1: this.x(at), x2: this.x(at), ...upright });
        addShape(this.svg, "text", { x: this.x(at), y: upright.y2 + 17, "text-anchor": "middle" }, at);
      }
    }
    addShape(this.svg, "text", { x: (left + right) / 2, y: upright.y2 + 33, "text-anchor": "middle" }, "iteration");
  }
}

class ComparisonPage {
  constructor(pictures) {
    this.pictures = pictures;
    const shown = data.runs.flatMap((run) => run.frames.map((frame) => frame.iteration));
    this.iterations = [...new Set(shown)].sort((one, other) => one - other);
    this.showsErrors = false;
    this.timer = null;
    this.chart = new Chart(this.iterations.at(-1));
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
    for (const note of data.notes) byId("notes").appendChild(document.createElement("p")).textContent = note;
    this.viewer.show(pictures.get(data.runs[0].frames[0].picture));
  }

  addPanel(run) {
    const add = (parent, name) => parent.appendChild(document.createElement(name));
    const figure = add(byId("methods"), "figure");
    const caption = add(figure, "figcaption");
    const swatch = addShape(caption, "svg", { class: "swatch" });
    addShape(swatch, "line", { x1: 0, x2: 26, y1: 5, y2: 5, ...strokeOf(run) });
    add(caption, "strong").textContent = run.name;
    const figures = Object.assign(add(caption, "p"), { className: "faint" });
    const canvas = Object.assign(add(figure, "canvas"), { tabIndex: 0, role: "img" });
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
decodeAll(data.runs.flatMap((run) => run.frames.flatMap((frame) => [frame.picture, frame.difference]))).then((pictures) => {
  new ComparisonPage(pictures);
  document.body.classList.add("ready");
});
