"use strict";

// What both pages share: their data, and pictures that zoom and pan together.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const MOST_ZOOM = 64;
const KEY_STEP = 60; // screen pixels that an arrow key pans

function setTitle(text) {
  document.title = `${text} – tvdenoise`;
  byId("title").textContent = text;
}

function addElement(parent, name, properties = {}) {
  return Object.assign(parent.appendChild(document.createElement(name)), properties);
}

function addParagraphs(parent, texts) {
  for (const textContent of texts) addElement(parent, "p", { textContent });
}

/** Decode every picture before the page starts, so that drawing never has to wait. */
async function decodeAll(addresses) {
  const pictures = new Map();
  const load = (address) =>
    new Promise((resolve) => {
      const picture = new Image();
      picture.onload = picture.onerror = resolve;
      picture.src = address;
      pictures.set(address, picture);
    });
  await Promise.all([...new Set(addresses)].filter(Boolean).map(load));
  return pictures;
}

/** Buttons of which exactly one is pressed. `choose` gets its number. */
function chooseAmong(buttons, choose) {
  const press = (number) => buttons.forEach((each, other) => each.setAttribute("aria-pressed", other === number));
  buttons.forEach((button, number) =>
    button.addEventListener("click", () => {
      press(number);
      choose(number);
    }),
  );
  press(0);
}

/** Call `moved` with each position of a pointer that was pressed on the element. */
function onDrag(element, moved) {
  element.addEventListener("pointerdown", (event) => {
    event.preventDefault(); // or the drag would select text
    element.setPointerCapture(event.pointerId);
    moved(event);
  });
  element.addEventListener("pointermove", (event) => {
    if (element.hasPointerCapture(event.pointerId)) moved(event);
  });
}

/** Where a pointer is, in device pixels from the middle of the canvas. */
function fromMiddle(canvas, event) {
  const box = canvas.getBoundingClientRect();
  const x = event.clientX - box.left - box.width / 2;
  const y = event.clientY - box.top - box.height / 2;
  return [x * devicePixelRatio, y * devicePixelRatio];
}

/** The part of a picture that some canvases of one size all show. `redraw` is called whenever that changes. */
class Viewer {
  constructor(canvases, redraw) {
    this.canvases = canvases;
    this.redraw = redraw;
    this.size = { width: 1, height: 1 };
    this.centre = { x: 0, y: 0 }; // in the picture's pixels
    this.zoom = 1; // device pixels per pixel of the picture
    this.fitted = true;
    this.pointers = new Map();
    canvases.forEach((canvas) => this.listenTo(canvas));
    byId("zoom-in").addEventListener("click", () => this.zoomBy(2));
    byId("zoom-out").addEventListener("click", () => this.zoomBy(0.5));
    byId("zoom-one").addEventListener("click", () => this.zoomBy(1 / this.zoom));
    byId("zoom-fit").addEventListener("click", () => this.fit());
  }

  /** Begin to show pictures of this size. */
  show(size) {
    this.size = { width: size.width, height: size.height };
    this.fitted = true;
    this.resized();
    this.observer ??= new ResizeObserver(() => this.resized());
    this.observer.observe(this.canvases[0]);
  }

  resized() {
    for (const canvas of this.canvases) {
      canvas.width = Math.max(Math.round(canvas.clientWidth * devicePixelRatio), 1);
      canvas.height = Math.max(Math.round(canvas.clientHeight * devicePixelRatio), 1);
    }
    if (this.fitted) this.fit();
    else this.changed();
  }

  fittingZoom() {
    return Math.min(this.canvases[0].width / this.size.width, this.canvases[0].height / this.size.height);
  }

  fit() {
    this.fitted = true;
    this.zoom = this.fittingZoom();
    this.centre = { x: this.size.width / 2, y: this.size.height / 2 };
    this.changed();
  }

  /** The point `x`, `y` stays where it is. It is in device pixels from the middle of the canvas. */
  zoomBy(factor, x = 0, y = 0) {
    const zoom = clamp(this.zoom * factor, Math.min(this.fittingZoom(), 1), Math.max(this.fittingZoom(), MOST_ZOOM));
    this.centre.x += x / this.zoom - x / zoom;
    this.centre.y += y / this.zoom - y / zoom;
    this.zoom = zoom;
    this.panBy(0, 0);
  }

  panBy(x, y) {
    this.fitted = false;
    this.centre.x = clamp(this.centre.x - (x * devicePixelRatio) / this.zoom, 0, this.size.width);
    this.centre.y = clamp(this.centre.y - (y * devicePixelRatio) / this.zoom, 0, this.size.height);
    this.changed();
  }

  changed() {
    byId("zoom").textContent = `${Math.round(100 * this.zoom)} %`;
    this.redraw();
  }

  /** Draw a picture on the canvas, from the fraction `from` of its width on. */
  draw(canvas, picture, from = 0) {
    const context = canvas.getContext("2d");
    const start = Math.round(from * canvas.width);
    const left = Math.round(canvas.width / 2 - this.centre.x * this.zoom);
    const top = Math.round(canvas.height / 2 - this.centre.y * this.zoom);
    context.save();
    context.beginPath();
    context.rect(start, 0, canvas.width - start, canvas.height);
    context.clip();
    context.clearRect(0, 0, canvas.width, canvas.height);
    context.imageSmoothingEnabled = this.zoom < 1;
    context.drawImage(picture, left, top, this.size.width * this.zoom, this.size.height * this.zoom);
    context.restore();
  }

  /** The wheel and a double click zoom over this element, which is the canvas or lies on it. */
  zoomsOn(element, canvas) {
    element.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : 33 * event.deltaY;
      this.zoomBy(2 ** (-pixels / 300), ...fromMiddle(canvas, event));
    }, { passive: false });
    element.addEventListener("dblclick", (event) => this.zoomBy(2, ...fromMiddle(canvas, event)));
  }

  listenTo(canvas) {
    this.zoomsOn(canvas, canvas);
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.pointers.set(event.pointerId, event);
    });
    canvas.addEventListener("lostpointercapture", (event) => this.pointers.delete(event.pointerId));
    canvas.addEventListener("pointermove", (event) => {
      const before = this.pointers.get(event.pointerId);
      if (!before) return;
      this.pointers.set(event.pointerId, event);
      const otherFinger = [...this.pointers.values()].find((each) => each !== event);
      if (otherFinger) {
        const apart = (one) => Math.hypot(one.clientX - otherFinger.clientX, one.clientY - otherFinger.clientY) || 1;
        this.zoomBy(apart(event) / apart(before), ...fromMiddle(canvas, otherFinger));
      } else {
        this.panBy(event.clientX - before.clientX, event.clientY - before.clientY);
      }
    });
    canvas.addEventListener("keydown", (event) => this.pressed(event));
  }

  pressed(event) {
    const actions = {
      "+": () => this.zoomBy(2),
      "=": () => this.zoomBy(2),
      "-": () => this.zoomBy(0.5),
      0: () => this.fit(),
      1: () => this.zoomBy(1 / this.zoom),
      ArrowLeft: () => this.panBy(KEY_STEP, 0),
      ArrowRight: () => this.panBy(-KEY_STEP, 0),
      ArrowUp: () => this.panBy(0, KEY_STEP),
      ArrowDown: () => this.panBy(0, -KEY_STEP),
    };
    if (!actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    actions[event.key]();
  }
}

