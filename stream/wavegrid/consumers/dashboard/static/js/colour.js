// Red through yellow to blue, with no green: the ends stay apart in every common colour blindness.

export const TOP_KMH = 120;
const STOPS = [
  [0, [140, 12, 40]],
  [15, [208, 52, 42]],
  [32, [243, 128, 70]],
  [50, [252, 214, 136]],
  [66, [206, 228, 232]],
  [84, [122, 175, 214]],
  [102, [66, 120, 186]],
  [TOP_KMH, [44, 76, 156]],
];
const FADED = [86, 96, 108];
// A cell keeps its full colour up to the first sigma, and is nearly grey from the second.
const SURE_KMH = 7;
const UNSURE_KMH = 26;
const MOST_FADED = 0.85;

const mix = (from, to, share) => from.map((value, channel) => value + (to[channel] - value) * share);

const RAMP = Array.from({ length: 256 }, (_, kmh) => {
  const above = STOPS.findIndex(([stop]) => stop > kmh);
  if (above < 0) return STOPS.at(-1)[1];
  const [[lowKmh, low], [highKmh, high]] = [STOPS[above - 1], STOPS[above]];
  return mix(low, high, (kmh - lowKmh) / (highKmh - lowKmh));
});

/** Writes one opaque pixel of an ImageData's bytes. */
export function paint(pixels, index, kmh, sigmaKmh = 0) {
  const fade = MOST_FADED * Math.min(1, Math.max(0, (sigmaKmh - SURE_KMH) / (UNSURE_KMH - SURE_KMH)));
  const colour = RAMP[kmh];
  for (let channel = 0; channel < 3; channel++) {
    pixels[4 * index + channel] = colour[channel] + (FADED[channel] - colour[channel]) * fade;
  }
  pixels[4 * index + 3] = 255;
}

export const colourOf = (kmh) => `rgb(${RAMP[kmh].map(Math.round)})`;

export const GRADIENT = `linear-gradient(90deg, ${STOPS.map(
  ([kmh, colour]) => `rgb(${colour}) ${(100 * kmh) / TOP_KMH}%`,
)})`;

export const INK = {
  page: "#0d1218",
  line: "#2a3644",
  faded: "#56606c",
  text: "#e8edf3",
  muted: "#9aa9ba",
  accent: "#7db8f0",
  band: "#7db8f040",
  queue: "#ff8f7022",
  queueEdge: "#ff8f70",
  incident: "#ff7ae0",
  caution: "#f5c451",
  hatch: "#1c222ab8",
  unseen: "#f5c45166",
};
