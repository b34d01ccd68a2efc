// The page of `tvdenoise sweep`. `explore/sweep_page.py` describes its data.

const MID_GREY = 128;

function pixelsOf(picture) {
  const canvas = Object.assign(document.createElement("canvas"), { width: picture.width, height: picture.height });
  const context = canvas.getContext("2d");
  context.drawImage(picture, 0, 0);
  return { canvas, context, pixels: context.getImageData(0, 0, picture.width, picture.height) };
}

/** Input minus result, round mid-grey. */
function removedFrom(input, result, gain) {
  const { canvas, context, pixels } = pixelsOf(input);
  const after = pixelsOf(result).pixels.data;
  for (let at = 0; at < after.length; at++) {
    const isAlpha = at % 4 === 3;
    if (!isAlpha) pixels.data[at] = MID_GREY + gain * (pixels.data[at] - after[at]);
  }
  context.putImageData(pixels, 0, 0);
  return canvas;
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
    this.setUpParts();
    byId("refine-label").hidden = !data.steps[0].refined_command;
    byId("refine").addEventListener("change", () => this.update());
    chooseAmong([byId("show-result"), byId("show-removed")], (number) => {
      this.showsRemoved = number === 1;
      this.update();
    });
    byId("copy").addEventListener("click", () => this.copy());
    for (const note of data.notes) byId("notes").appendChild(document.createElement("p")).textContent = note;
    this.showPart(0);
  }

  setUpStrength() {
    const slider = byId("strength");
    const mark = byId("automatic");
    const automatic = data.steps.findIndex((step) => step.automatic);
    slider.max = data.steps.length - 1;
    slider.value = automatic < 0 ? Math.floor(slider.max / 2) : automatic;
    slider.addEventListener("input", () => this.update());
    byId("marks").hidden = automatic < 0;
    mark.style.left = `calc(${(100 * automatic) / Math.max(slider.max, 1)}% - 0.4em)`;
    mark.addEventListener("click", () => {
      slider.value = automatic;
      this.update();
    });
  }

  setUpWipe() {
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
    const buttons = data.parts.map((part) => Object.assign(document.createElement("button"), { textContent: part.name }));
    byId("part-buttons").append(...buttons);
    byId("part-buttons").hidden = buttons.length < 2;
    chooseAmong(buttons, (number) => this.showPart(number));
  }

  showPart(number) {
    this.part = data.parts[number];
    ["left", "top", "width", "height"].forEach((side, at) => {
      byId("outline").style[side] = `${100 * this.part.outline[at]}%`;
    });
    this.input = this.pictures.get(this.part.input);
    this.update();
    this.viewer.show(this.input);
  }

  /** Follow the controls that choose the result. */
  update() {
    const number = Number(byId("strength").value);
    const step = data.steps[number];
    const refined = Boolean(step.refined_command) && byId("refine").checked;
    const result = this.pictures.get((refined ? this.part.refined : this.part.results)[number]);
    this.shown = this.showsRemoved ? removedFrom(this.input, result, data.gain) : result;
    const label = step.automatic ? `${step.label} (automatic)` : step.label;
    byId("strength-text").textContent = label;
    byId("strength").setAttribute("aria-valuetext", label);
    byId("right-tag").textContent = this.showsRemoved ? `Removed, × ${data.gain}` : refined ? "Refined" : "Result";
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
decodeAll(data.parts.flatMap((part) => [part.input, ...part.results, ...part.refined])).then((pictures) => {
  new SweepPage(pictures);
  document.body.classList.add("ready");
});
