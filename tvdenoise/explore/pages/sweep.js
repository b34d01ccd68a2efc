// The page of `tvdenoise sweep`. `explore/sweep_page.py` describes its data.

const MID_GREY = 128;

function pixelsOf(picture) {
  const canvas = Object.assign(document.createElement("canvas"), { width: picture.width, height: picture.height });
  const context = canvas.getContext("2d");
  context.drawImage(picture, 0, 0);
  return { canvas, context, pixels: context.getImageData(0, 0, picture.width, picture.height) };
}

/** A new picture, in which `combine(own, other, component)` gives each red, green and blue value. */
function combined(own, other, combine) {
  const { canvas, context, pixels } = pixelsOf(own);
  const others = pixelsOf(other).pixels.data;
  for (let at = 0; at < others.length; at++) {
    const isAlpha = at % 4 === 3;
    if (!isAlpha) pixels.data[at] = combine(pixels.data[at], others[at], at % 4);
  }
  context.putImageData(pixels, 0, 0);
  return canvas;
}

/** Light, as from projectors on one screen: each takes its part of what is still dark. */
const LIGHT = { nothing: 0, add: (mix, value) => mix + (value * (255 - mix)) / 255 };
/** What was removed, which lies round mid-grey. */
const DIFFERENCES = { nothing: MID_GREY, add: (mix, value) => mix + value - MID_GREY };

/** The pictures of some layers, each in its tint. One alone is left grey, in which the eye sees the most. */
function mixed(pictures, tints, size, { nothing, add }) {
  if (pictures.length === 1) return pictures[0];
  let mix = Object.assign(document.createElement("canvas"), { width: size.width, height: size.height });
  const context = Object.assign(mix.getContext("2d"), { fillStyle: `rgb(${nothing} ${nothing} ${nothing})` });
  context.fillRect(0, 0, size.width, size.height);
  pictures.forEach((picture, number) => {
    mix = combined(mix, picture, (own, value, component) => (tints[number][component] ? add(own, value) : own));
  });
  return mix;
}

/** Each word is a block, so that no line ends after the dashes of an option. */
function showCommand(command) {
  const words = command.split(" ").map((word) => Object.assign(document.createElement("span"), { textContent: word }));
  byId("command").replaceChildren(...words.flatMap((word) => [" ", word]).slice(1));
}

class SweepPage {
  constructor(pictures) {
    this.pictures = pictures;
    this.part = data.parts[0];
    this.showsRemoved = false;
    this.viewer = new Viewer([byId("picture")], () => this.draw());
    this.setUpStrength();
    this.setUpWipe();
    this.setUpSwitches();
    this.setUpParts();
    byId("refine-label").hidden = !data.steps[0].refined_command;
    byId("refine").addEventListener("change", () => this.update());
    chooseAmong([byId("show-result"), byId("show-removed")], (number) => {
      this.showsRemoved = number === 1;
      this.update();
    });
    byId("copy").addEventListener("click", () => this.copy());
    byId("about-the-output").textContent = data.about_the_output;
    addParagraphs(byId("notes"), data.notes);
    this.showPart(0);
  }

  setUpStrength() {
    const slider = byId("strength");
    const mark = byId("automatic");
    const automatic = data.steps.findIndex((step) => step.automatic);
    slider.max = data.steps.length - 1;
    slider.value = data.first_step;
    slider.addEventListener("input", () => this.update());
    byId("marks").hidden = automatic < 0;
    const percent = (100 * automatic) / Math.max(slider.max, 1);
    if (percent < 50) {
      mark.style.left = `calc(${percent}% - 0.4em)`;
    } else {
      mark.textContent = "automatic ▲";
      mark.style.right = `calc(${100 - percent}% - 0.4em)`;
    }
    mark.addEventListener("click", () => {
      slider.value = automatic;
      this.update();
    });
  }

  setUpSwitches() {
    this.switches = data.switches.map(({ name, tint, on }) => {
      const label = addElement(byId("switches"), "label");
      const box = addElement(label, "input", { type: "checkbox", autocomplete: "off", checked: on });
      addElement(label, "span", { className: "tint" }).style.background = `rgb(${tint.map((part) => 255 * part)})`;
      label.append(name);
      box.addEventListener("change", () => this.showLayers());
      return box;
    });
    byId("switches").hidden = this.switches.length < 2;
  }

  setUpWipe() {
    this.viewer.zoomsOn(byId("divider"), byId("picture"));
    byId("wipe").addEventListener("input", () => this.draw());
    onDrag(byId("divider"), (event) => {
      const box = byId("stage").getBoundingClientRect();
      byId("wipe").value = (100 * (event.clientX - box.left)) / box.width;
      this.draw();
    });
  }

  setUpParts() {
    byId("parts").hidden = !data.overview;
    if (data.overview) byId("whole").src = data.overview;
    const buttons = data.parts.map((part) => addElement(byId("part-buttons"), "button", { textContent: part.name }));
    byId("part-buttons").hidden = buttons.length < 2;
    chooseAmong(buttons, (number) => this.showPart(number));
  }

  showPart(number) {
    this.part = data.parts[number];
    ["left", "top", "width", "height"].forEach((side, at) => {
      byId("outline").style[side] = `${100 * this.part.outline[at]}%`;
    });
    this.size = this.pictures.get(this.part.layers[0].input);
    this.showLayers();
    this.viewer.show(this.size);
  }

  /** Follow the part and the switches, which change the input too. */
  showLayers() {
    this.input = this.mix((layer) => this.pictures.get(layer.input), LIGHT);
    this.update();
  }

  /** The layers that are switched on, as one picture. `pictureOf` gets a layer's pictures and its switch.
   *  `kind` is LIGHT or DIFFERENCES. */
  mix(pictureOf, kind) {
    const on = [...this.switches.keys()].filter((number) => this.switches[number].checked);
    const pictures = on.map((number) => pictureOf(this.part.layers[number], data.switches[number]));
    return mixed(pictures, on.map((number) => data.switches[number].tint), this.size, kind);
  }

  /** Input minus result, round mid-grey. It is given, unless the pictures hold the real values. */
  removed(layer, version, gain) {
    if (layer.removed.length) return this.pictures.get(layer.removed[version]);
    const [input, result] = [layer.input, layer.results[version]].map((address) => this.pictures.get(address));
    return combined(input, result, (before, after) => MID_GREY + gain * (before - after));
  }

  removedTag() {
    const gains = new Set(data.switches.filter((_, number) => this.switches[number].checked).map(({ gain }) => gain));
    return gains.size === 1 ? `Removed, × ${[...gains][0]}` : "Removed, amplified";
  }

  /** Follow the controls that choose the result. */
  update() {
    const number = Number(byId("strength").value);
    const step = data.steps[number];
    const refined = Boolean(step.refined_command) && byId("refine").checked;
    const version = refined ? data.steps.length + number : number;
    this.shown = this.showsRemoved
      ? this.mix((layer, { gain }) => this.removed(layer, version, gain), DIFFERENCES)
      : this.mix((layer) => this.pictures.get(layer.results[version]), LIGHT);
    const label = step.automatic ? `${step.label} (automatic)` : step.label;
    byId("strength-text").textContent = label;
    byId("strength").setAttribute("aria-valuetext", label);
    byId("right-tag").textContent = this.showsRemoved ? this.removedTag() : refined ? "Refined" : "Result";
    showCommand(refined ? step.refined_command : step.command);
    byId("copied").textContent = "";
    this.draw();
  }

  draw() {
    const wipe = byId("wipe").value / 100;
    this.viewer.draw(byId("picture"), this.input);
    this.viewer.draw(byId("picture"), this.shown, wipe);
    byId("divider").style.left = `${100 * wipe}%`;
    byId("left-tag").hidden = wipe === 0;
    byId("right-tag").hidden = wipe === 1;
  }

  /** A page that was opened from a file may have no right to the clipboard. */
  async copy() {
    let copied = true;
    try {
      await navigator.clipboard.writeText(byId("command").textContent);
    } catch {
      getSelection().selectAllChildren(byId("command"));
      copied = document.execCommand("copy");
    }
    byId("copied").textContent = copied ? "Copied." : "It is selected: copy it with your keyboard.";
  }
}

setTitle(data.title);
const layers = data.parts.flatMap((part) => part.layers);
decodeAll(layers.flatMap((layer) => [layer.input, ...layer.results, ...layer.removed])).then((pictures) => {
  new SweepPage(pictures);
  document.body.classList.add("ready");
});
