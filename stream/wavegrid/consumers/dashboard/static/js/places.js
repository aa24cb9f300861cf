// Positions as people name them: by post where the road has posts, and else by distance.

import * as format from "./format.js";
import { roundSteps } from "./plot.js";

const POST_NAMES = { mi: "MP", km: "km" };
const AXIS_NAMES = { mi: "Milepost", km: "Kilometre post" };

export const partAt = (scene, positionM) => scene.parts.findLast((part) => part.start_m <= positionM) ?? scene.parts[0];

export function placeName(scene, positionM) {
  const { posts, start_m: startM, length_m: lengthM } = partAt(scene, positionM);
  if (!posts) return format.distance(positionM);
  const post = posts.start + ((positionM - startM) / lengthM) * (posts.end - posts.start);
  return `${POST_NAMES[posts.unit]} ${post.toFixed(2)}`;
}

/** For a message's `place`, which may be null. */
export const postName = (place) => (place?.post == null ? null : `${POST_NAMES[place.post_unit]} ${place.post.toFixed(2)}`);

/** An axis along the road: its `name`, its `unit`, and about `wanted` `marks` as [metres, text]. */
export function roadAxis(scene, wanted) {
  const unit = scene.parts[0].posts?.unit;
  const span = scene.parts.reduce((sum, { posts }) => sum + Math.abs(posts?.end - posts?.start), 0);
  if (!span || scene.parts.some(({ posts }) => posts.unit !== unit)) {
    const { name, metres } = format.roadUnit(scene.length_m);
    const marks = roundSteps(scene.length_m / metres, wanted).map((value) => [value * metres, String(value)]);
    return { name: `${name} along the road`, unit: name, marks };
  }
  const step = roundSteps(span, wanted)[1] ?? span;
  const marks = [];
  for (const { posts, start_m: startM, length_m: lengthM } of scene.parts) {
    const [low, high] = [Math.min(posts.start, posts.end), Math.max(posts.start, posts.end)];
    for (let index = Math.ceil(low / step - 1e-6); index * step <= high + 1e-6; index++) {
      const atM = startM + (lengthM * (index * step - posts.start)) / (posts.end - posts.start);
      // Where the numbering jumps at a boundary, two marks could fall on one another.
      if (marks.every(([otherM]) => Math.abs(otherM - atM) > (0.5 * step * scene.length_m) / span)) {
        marks.push([atM, String(+(index * step).toFixed(4))]);
      }
    }
  }
  return { name: AXIS_NAMES[unit], unit: null, marks };
}
