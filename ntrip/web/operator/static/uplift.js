// An uplift field as a picture in bands of equal rate, and its scale.

import { h } from "./dom.js";
import { signed } from "./words.js";

const PIXELS_PER_CELL = 8;
const MOST_BANDS = 10;
const RISING = [[254, 246, 214], [250, 205, 130], [238, 146, 92], [196, 88, 96]];
const SINKING = [[226, 239, 247], [158, 200, 228], [92, 146, 200]];

export function paint({ cells, rates_mm_yr: rates }) {
  const known = rates.filter((rate) => rate !== null);
  if (!known.length) return null;
  const bands = bandsFor(known.reduce((a, b) => Math.min(a, b)), known.reduce((a, b) => Math.max(a, b)));
  const side = cells * PIXELS_PER_CELL;
  const image = new ImageData(side, side);
  const between = (pixel) => Math.min(Math.max((pixel + 0.5) / PIXELS_PER_CELL - 0.5, 0), cells - 1.001);
  const node = (index) => rates[index] ?? NaN;
  for (let y = 0; y < side; y++) {
    const row = Math.floor(between(y)), down = between(y) - row;
    for (let x = 0; x < side; x++) {
      const column = Math.floor(between(x)), right = between(x) - column, at = row * cells + column;
      const upper = node(at) + (node(at + 1) - node(at)) * right;
      const lower = node(at + cells) + (node(at + cells + 1) - node(at + cells)) * right;
      const band = Math.floor((upper + (lower - upper) * down) / bands.step) - bands.first;
      const colour = bands.colours[Math.min(Math.max(band, 0), bands.colours.length - 1)];
      if (colour) image.data.set(colour, 4 * (y * side + x));
    }
  }
  const canvas = h("canvas", { width: side, height: side });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return { canvas, scale: scaleOf(bands) };
}

/** Round steps, with zero on an edge, so that no band both rises and sinks. */
function bandsFor(least, most) {
  const rough = Math.max((most - least) / MOST_BANDS, 0.1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.floor(least / step), end = Math.max(Math.ceil(most / step), first + 1);
  const reach = Math.max(-first, end, 2) - 1;
  const colours = [];
  for (let band = first; band < end; band++) {
    colours.push(band < 0 ? blend(SINKING, (-band - 1) / reach) : blend(RISING, band / reach));
  }
  return { step, first, colours };
}

function blend(stops, share) {
  const place = share * (stops.length - 1), index = Math.min(Math.floor(place), stops.length - 2);
  return [...stops[index].map((from, i) => Math.round(from + (stops[index + 1][i] - from) * (place - index))), 255];
}

function scaleOf({ step, first, colours }) {
  const tick = (edge, attributes) => h("i", attributes, signed((first + edge) * step, step < 1 ? 1 : 0));
  return colours.map((colour, index) => {
    const swatch = h("span", {}, tick(index, {}), index === colours.length - 1 && tick(index + 1, { class: "last" }));
    swatch.style.background = `rgb(${colour.slice(0, 3)})`;
    return swatch;
  });
}
