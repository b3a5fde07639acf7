"use strict";

const DIFFERENCE_GAIN = 5;
const CANVAS_WIDTH = 640;

async function unpack({ step, levels }) {
  const text = atob(levels);
  const packed = new Uint8Array(text.length); // Uint8Array.from takes seconds for a volume
  for (let index = 0; index < text.length; index++) packed[index] = text.charCodeAt(index);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  return (index) => step * (256 * bytes[index] + bytes[bytes.length / 2 + index]);
}

// Each takes a voxel's index, and gives red, green and blue from 0 to 1.
function painters({ guidance, joint, leakage }, black, width, leakageLimit) {
  const shade = (value) => Math.min(Math.max((value - black) / width, 0), 1);
  const grey = (level) => [level, level, level];
  return {
    guidance: (index) => grey(shade(guidance(index))),
    joint: (index) => grey(shade(joint(index))),
    difference: (index) => {
      const change = (DIFFERENCE_GAIN * (joint(index) - guidance(index))) / width;
      return change > 0 ? [change, 0.6 * change, 0] : [0, -0.6 * change, -change];
    },
    leakage: (index) => {
      const evidence = leakage(index) / leakageLimit;
      const anatomy = 0.5 * shade(joint(index));
      return evidence > 1 ? [1, 0, 0] : [anatomy + 0.6 * evidence ** 3, anatomy + 0.6 * evidence ** 3, anatomy];
    },
  };
}

function paint(canvas, data, slice, colourOf, edges) {
  const { rows, columns } = data;
  const picture = new ImageData(columns, rows);
  for (let pixel = 0; pixel < rows * columns; pixel++) {
    const [red, green, blue] = colourOf(slice * rows * columns + pixel);
    picture.data.set([255 * red, 255 * green, 255 * blue, 255], 4 * pixel);
  }
  const source = new OffscreenCanvas(columns, rows);
  source.getContext("2d").putImageData(picture, 0, 0);
  const width = (canvas.width = CANVAS_WIDTH);
  const height = (canvas.height = Math.ceil(CANVAS_WIDTH / data.aspect));
  const context = canvas.getContext("2d");
  context.imageSmoothingQuality = "high";
  context.drawImage(source, 0, 0, width, height);
  Object.assign(context, { font: "26px sans-serif", fillStyle: "#7fd0ff", textAlign: "center", textBaseline: "middle" });
  const places = [[16, height / 2], [width - 16, height / 2], [width / 2, 20], [width / 2, height - 18]];
  places.forEach(([x, y], side) => context.fillText(edges[side], x, y));
}

async function show(section) {
  const data = JSON.parse(section.querySelector("script").textContent);
  const volumes = {};
  for (const [name, packed] of Object.entries(data.volumes)) volumes[name] = await unpack(packed);
  const [slice, centre, width] = ["slice", "centre", "width"].map((name) => section.querySelector(`input.${name}`));
  const slices = data.depth * data.images.length;
  Object.assign(slice, { max: slices - 1, value: Math.floor(slices / 2), disabled: slices === 1 });
  width.value = data.white / data.peak;
  centre.value = width.value / 2;

  function draw() {
    const span = width.value * data.peak;
    const black = (centre.value - width.value / 2).toFixed(6) * data.peak;
    const image = data.images[Math.floor(slice.value / data.depth)];
    const colours = painters(volumes, black, span, data.leakageLimit);
    for (const canvas of section.querySelectorAll("canvas")) {
      paint(canvas, data, slice.valueAsNumber, colours[canvas.className], image.edges);
    }
    const range = `window ${black.toPrecision(3)} to ${(black + span).toPrecision(3)}`;
    section.querySelector("output").textContent = `slice ${slice.valueAsNumber + 1} of ${slices}, ${image.text}, ${range}`;
  }

  section.addEventListener("input", draw);
  draw();
}

document.querySelectorAll(".contrast").forEach(show);
