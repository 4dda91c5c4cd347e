/** @file The maps, and what the pointer does on them. */

import { element, panel, setText } from "../dom.js";
import { fetchFeasibility } from "../feed.js";
import { Follower } from "../follower.js";
import { amount, choice, position, spaced } from "../format.js";
import { outline, screenOnly } from "../plot/layers.js";
import { Plot } from "../plot/plot.js";
import { constraintsFor } from "../regions.js";
import { earlierMap, firstOfThePresent } from "../series.js";
import { TITLES, cloudOf, drawnSlice, fieldOf, mapPicture, marksOf, placing } from "./map-picture.js";

/** @import {Page, Scene} from "./experiment.js" */
/** @import {Cloud, Quantity} from "./map-picture.js" */
/** @import {Picture} from "../plot/draw.js" */
/** @import {Pointer} from "../plot/plot.js" */
/** @import {Scale} from "../plot/scale.js" */

/** In em. */
const PICKING_REACH = 1.2;

export class Maps {
  /** @type {Scene | null} */
  #scene = null;
  /** @type {unknown[]} */
  #drawnFrom = [];
  /** @type {{from: unknown[], cloud: Cloud} | null} */
  #points = null;
  /** @type {Partial<Record<Quantity, Picture>>} */
  #pictures = {};
  /** @type {number[] | null} Where the pointer is, along the slice. */
  #cursor = null;
  /** @type {number[][]} Of the polygon that is being drawn. */
  #corners = [];
  /** @type {Follower<import("../feed.js").Feasibility>} */
  #feasibility;
  #maps;
  #page;
  #actions;

  /**
   * @param {Page} page @param {import("./actions.js").Actions} actions
   * @param {(x: import("../types.js").Position | null) => void} follow Told where the pointer is.
   */
  constructor(page, actions, follow) {
    this.#page = page;
    this.#actions = actions;
    this.#feasibility = new Follower(page.render, page.signal);
    const hover = (/** @type {Pointer | null} */ at) => {
      this.#cursor = at && [at.x, at.y];
      follow(this.#cursor && this.#scene && drawnSlice(this.#scene).position(this.#cursor));
      this.#caption();
    };
    this.#maps = /** @type {Quantity[]} */ (Object.keys(TITLES)).map((quantity) => {
      const plot = new Plot({
        hover,
        click: (at, isSecond) => this.#scene && this.#click(this.#scene, quantity, at, isSecond),
        shape: () => this.#shape(quantity),
        drawn: (from, to) => this.#scene && this.#drawn(this.#scene, quantity, from, to),
        view: (x, y) => this.#view([x, y]),
      });
      const box = panel(TITLES[quantity], plot.root);
      box.header.append(plot.imageButton(TITLES[quantity]));
      return { quantity, plot, ...box };
    });
    this.root = element("div", { className: "maps" }, ...this.#maps.map((map) => map.root));
  }

  /** @param {Scene} scene */
  show(scene) {
    if (scene.tool !== this.#scene?.tool || scene.slice.free.join() !== this.#scene.slice.free.join())
      this.#corners = [];
    this.#scene = scene;
    const [{ readings, pending, failed, queue, experiment }, drawn] = [scene.records, drawnSlice(scene)];
    this.root.hidden = scene.aligning || !drawn.free.length;
    this.root.dataset.tool = scene.tool;
    const constraints = experiment.steering?.constraints;
    if (!constraints?.length || this.root.hidden) this.#feasibility.forget();
    else this.#feasibility.want(null, [constraints, drawn.plane, drawn.scales], () => fetchFeasibility(drawn));
    if (this.root.hidden) return;

    const [present, compared] = [firstOfThePresent(experiment), earlierMap(experiment)];
    const { log, points, limits, aspect, cut, scales } = scene.slice;
    const looks = JSON.stringify([log, points, limits, aspect, cut, scales, this.#corners, scene.selected, queue]);
    const sources = [
      readings,
      pending,
      failed,
      scene.surfaces,
      scene.scores,
      scene.difference,
      present,
      compared,
      scene.best,
      this.#feasibility.value,
      drawn.plane,
      looks,
    ];
    if (isSame(sources, this.#drawnFrom)) return;
    this.#drawnFrom = sources;
    const from = [readings, drawn.plane, drawn.channels.join(), present, !drawn.experiment.steering?.lines];
    if (!this.#points || !isSame(from, this.#points.from))
      this.#points = { from, cloud: cloudOf(readings, drawn, present) };
    this.root.classList.toggle("lines", drawn.free.length === 1);
    this.root.classList.toggle("compared", compared !== null);
    for (const { quantity, plot, root } of this.#maps) {
      root.hidden = quantity === "difference" && compared === null;
      if (root.hidden) continue;
      const picture = mapPicture(scene, quantity, this.#points.cloud, this.#feasibility.value);
      this.#pictures[quantity] = picture;
      plot.show({ ...picture, layers: [...picture.layers, screenOnly(outline(this.#corners))] });
    }
    this.#caption();
  }

  /** Under the pointer, each caption is that map's value. */
  #caption() {
    const [scene, cursor] = [this.#scene, this.#cursor];
    if (!scene) return;
    const { free, inputs } = drawnSlice(scene);
    const inView = free.map((i) => ({ ...inputs[i], min: scene.slice.scales[i].min, max: scene.slice.scales[i].max }));
    for (const { quantity, caption } of this.#maps) {
      const field = fieldOf(scene, quantity);
      const isPointedAt = cursor && typeof field !== "string";
      setText(
        caption,
        isPointedAt
          ? `${amount(field.values[field.grid.nearest(cursor)])} at ${position(cursor, inView)}`
          : explanation(scene, quantity),
      );
    }
  }

  /** @param {Quantity} quantity @returns {import("../plot/plot.js").Shape | null} */
  #shape(quantity) {
    const tool = this.#scene?.tool;
    if (!this.#scene || tool === "pan" || tool === "measure" || this.#corners.length) return null;
    if (drawnSlice(this.#scene).free.length > 1) return tool === "cut" ? "line" : "box";
    return tool === "cut" ? null : tool === "select" && quantity === "mean" ? "box" : "span";
  }

  /** @param {(number[] | null)[]} ends Of each axis. */
  #view(ends) {
    const scene = this.#scene;
    if (scene)
      this.#page.change(
        Object.assign({}, ...drawnSlice(scene).free.map((i, axis) => scene.slice.viewing(i, ends[axis]))),
      );
  }

  /** A pointer's place along the slice, without digits that no hand could aim at. @param {Scene} scene @param {Pointer} at */
  #along(scene, { x, y }) {
    return drawnSlice(scene).free.map((i, axis) => tidied(axis ? y : x, scene.slice.scales[i]));
  }

  /** @param {Scene} scene @param {Quantity} quantity @param {Pointer} from @param {Pointer} to */
  #drawn(scene, quantity, from, to) {
    const [slice, ends] = [drawnSlice(scene), [from, to].map((end) => this.#along(scene, end))];
    if (scene.tool === "cut") return this.#page.change({ cut: [...slice.free, ...ends.flat()].join() });
    if (scene.tool === "select") return this.#actions.chooseReadings(this.#enclosed(scene, quantity, from, to));
    if (ends[0].some((value, axis) => value === ends[1][axis])) return;
    if (scene.tool === "zoom") this.#view(slice.free.map((_, axis) => ends.map((end) => end[axis])));
    else this.#markRegion(scene, ends);
  }

  /** @param {Scene} scene @param {number[][]} corners */
  #markRegion(scene, corners) {
    const { free, inputs, pinned } = drawnSlice(scene);
    const constraints = constraintsFor(
      scene.tool === "keep" ? "keep" : "avoid",
      free.map((i) => inputs[i].name),
      corners,
    );
    this.#page.use("pan");
    this.#actions.constrain(
      constraints,
      pinned.map((i) => inputs[i].name),
    );
  }

  /** The ids of the readings drawn in a box, with the retracted ones. @param {Scene} scene @param {Quantity} quantity @param {Pointer} from @param {Pointer} to */
  #enclosed(scene, quantity, from, to) {
    const [slice, up] = [drawnSlice(scene), this.#pictures[quantity]?.y.scale];
    if (!up) return [];
    const cloud = cloudOf(
      scene.records.readings.map((reading) => ({ ...reading, retracted: false })),
      slice,
    );
    const [place, isSpan] = [placing(slice, quantity, up), this.#shape(quantity) === "span"];
    const isBetween = (/** @type {number} */ value, /** @type {number} */ a, /** @type {number} */ b) =>
      value >= Math.min(a, b) && value <= Math.max(a, b);
    return cloud.ids.filter(
      (_, i) => isBetween(cloud.across[i], from.x, to.x) && (isSpan || isBetween(place(cloud.up[i]), from.y, to.y)),
    );
  }

  /** @param {Scene} scene @param {Quantity} quantity @param {Pointer} at @param {boolean} isSecond */
  #click(scene, quantity, at, isSecond) {
    const [slice, up, cloud] = [drawnSlice(scene), this.#pictures[quantity]?.y.scale, this.#points?.cloud];
    if (!up || !cloud) return;
    const [place, marks] = [placing(slice, quantity, up), marksOf(scene)];
    /** @param {{id: number, x: number, y: number}[]} points */
    const nearest = (points) =>
      nearestId(
        points.map((point) => ({ ...point, y: place(point.y) })),
        at,
      );
    if (scene.tool === "measure") {
      if (isSecond) return;
      const queued = nearest(marks.filter((mark) => mark.kind === "queued"));
      if (queued) this.#actions.dequeue(queued);
      else this.#actions.measureAt(slice.position(this.#along(scene, at)));
    } else if (scene.tool === "avoid" || scene.tool === "keep") {
      if (slice.free.length > 1) this.#addCorner(scene, at);
    } else if (isSecond) this.#view([null, null]);
    else {
      const [x, reach] = [at.frame.x(at.x), PICKING_REACH * at.frame.em];
      const near = [...cloud.ids.keys()].filter((i) => Math.abs(at.frame.x(cloud.across[i]) - x) <= reach);
      const measured = near.map((i) => ({ id: cloud.ids[i], x: cloud.across[i], y: cloud.up[i] }));
      this.#page.select(nearest(measured.concat(marks.filter((mark) => mark.kind === "retracted"))));
    }
  }

  /** A click on the first or the last corner closes the polygon. @param {Scene} scene @param {Pointer} at */
  #addCorner(scene, at) {
    const corners = this.#corners;
    const ends = corners.filter((_, i) => i === 0 || i === corners.length - 1).map(([x, y]) => ({ id: 1, x, y }));
    if (!nearestId(ends, at, 0.6)) {
      this.#corners = [...corners, this.#along(scene, at)];
      this.#page.render();
    } else if (corners.length > 2) this.#markRegion(scene, corners);
  }
}

/** @param {unknown[]} some @param {unknown[]} others */
function isSame(some, others) {
  return some.every((item, i) => item === others[i]);
}

/** @param {{id: number, x: number, y: number}[]} points @param {Pointer} at @param {number} reach In em. */
function nearestId(points, { x, y, frame }, reach = PICKING_REACH) {
  let [nearest, least] = [/** @type {number | null} */ (null), reach * frame.em];
  for (const point of points) {
    const distance = Math.hypot(frame.x(point.x) - frame.x(x), frame.y(point.y) - frame.y(y));
    if (distance <= least) [nearest, least] = [point.id, distance];
  }
  return nearest;
}

/** @param {number} value @param {Scale} scale */
function tidied(value, scale) {
  if (value <= scale.min || value >= scale.max) return value;
  const grain = 10 ** Math.floor(Math.log10(Math.abs(scale.value(scale.fraction(value) + 1e-3) - value)));
  return Math.min(scale.max, Math.max(scale.min, +(grain * Math.round(value / grain)).toPrecision(14) || 0));
}

/** @param {Scene} scene @param {Quantity} quantity */
function explanation(scene, quantity) {
  const [{ steering, fit, fitting }, slice] = [scene.records.experiment, drawnSlice(scene)];
  const kind = fit === null && fitting ? "first guess, before any fit, at" : "best estimate of";
  if (quantity === "mean") return `${kind} ${slice.signal}${slice.free.length === 1 ? ", with its 95% band" : ""}`;
  if (quantity === "difference") return `the mean less ${earlierMap(scene.records.experiment) ?? "an earlier map"}`;
  if (quantity === "uncertainty") return slice.band ? "one standard deviation, at most" : "one standard deviation";
  return `where a reading is worth most (${spaced(choice(steering?.acquisition)[0] || (scene.goals.length ? "optimum" : "adaptive"))})`;
}
