"use strict";
// Plays the routes and filters the table of agents. Names reach the page only as canvas text or through Option().

const INK = "#20262e", SOFT = "#5b6673", RULE = "#e2e5e9", GREY = "#8793a1", ALARM = "#c62828";
const MISSING = 0xffff, SECONDS_TO_PLAY = 12, MARGIN = { left: 62, right: 24, top: 14, bottom: 40 };

class Player {
  constructor(root, clock) {
    this.data = JSON.parse(root.querySelector("script").textContent);
    const bytes = atob(this.data.paths);
    this.values = new Float32Array(bytes.length / 2).map((_, k) => {
      const value = bytes.charCodeAt(2 * k) | (bytes.charCodeAt(2 * k + 1) << 8);
      return value === MISSING ? NaN : value / (MISSING - 1);
    });
    this.size = this.data.axes.length;
    this.start = this.data.t[0];
    this.end = this.data.t.at(-1);
    this.clock = clock;
    this.turn = 0.56;
    this.tilt = 0.38;
    for (const name of ["canvas", "button", "input", "output", "select"]) this[name] = root.querySelector(name);
    this.pen = this.canvas.getContext("2d");
    this.offerViews();
    this.button.onclick = () => clock.toggle();
    this.input.oninput = () => clock.seek(this.input.value / this.input.max);
    this.select.onchange = () => this.draw();
    this.canvas.onpointerdown = (event) => this.canvas.setPointerCapture(event.pointerId);
    this.canvas.onpointermove = (event) => {
      if (!event.buttons || this.view.length < 3) return;
      this.turn -= event.movementX / 130;
      this.tilt = Math.max(0.05, Math.min(1.5, this.tilt + event.movementY / 130));
      this.draw();
    };
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  // A view lists the axes that it shows. Time is the axis after the last coordinate.
  offerViews() {
    const span = this.end - this.start || 1;
    const time = { name: "time (s)", ticks: this.data.timeTicks.map(([t, text]) => [(t - this.start) / span, text]) };
    this.axes = [...this.data.axes, time];
    this.views = [[[1, 0]], [[0, 1], [2, 0], [2, 1]], [[0, 1, 2], [0, 1], [0, 2], [1, 2]]][this.size - 1];
    for (const view of this.views) {
      this.select.add(new Option(view.length === 3 ? "3-D" : view.map((k) => this.axes[k].name).join(" – ")));
    }
    this.select.hidden = this.views.length === 1;
  }

  get view() {
    return this.views[this.select.selectedIndex];
  }

  // Every axis runs from 0 to 1.
  sample(frame, agent) {
    const k = (frame * this.data.count + agent) * this.size, point = [];
    for (let axis = 0; axis < this.size; axis++) point.push(this.values[k + axis]);
    point.push((this.data.t[frame] - this.start) / (this.end - this.start || 1));
    return point;
  }

  current(agent) {
    const before = this.sample(this.frame, agent);
    if (!this.between) return before;
    return this.sample(this.frame + 1, agent).map((after, k) => before[k] + this.between * (after - before[k]));
  }

  projection(width, height) {
    if (this.view.length === 2) {
      const [across, up] = this.view, w = width - MARGIN.left - MARGIN.right, h = height - MARGIN.top - MARGIN.bottom;
      return (p) => [MARGIN.left + p[across] * w, MARGIN.top + (1 - p[up]) * h];
    }
    const cos = Math.cos(this.turn), sin = Math.sin(this.turn), depth = Math.sin(this.tilt), rise = 0.8 * Math.cos(this.tilt);
    const scale = Math.min((width - Math.min(130, 0.27 * width)) / Math.SQRT2, (height - 50) / (Math.SQRT2 * depth + rise));
    return (p) => {
      const x = p[0] - 0.5, y = p[1] - 0.5;
      const up = (y * cos - x * sin) * depth + (p[2] - 0.5) * rise;
      return [width / 2 + scale * (x * cos + y * sin), height / 2 - 14 - scale * up];
    };
  }

  line(points, colour, width = 1) {
    const pen = this.pen;
    let down = false;
    pen.beginPath();
    for (const point of points) {
      const [x, y] = this.project(point);
      if (down) pen.lineTo(x, y);
      else pen.moveTo(x, y);
      down = !Number.isNaN(x + y);
    }
    pen.strokeStyle = colour;
    pen.lineWidth = width;
    pen.stroke();
  }

  text(words, x, y, colour = SOFT, align = "center") {
    this.pen.textAlign = align;
    this.pen.fillStyle = colour;
    this.pen.fillText(words, x, y);
  }

  disc([x, y], radius, fill, stroke) {
    const pen = this.pen;
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.lineWidth = 1.5;
    if (fill) (pen.fillStyle = fill), pen.fill();
    if (stroke) (pen.strokeStyle = stroke), pen.stroke();
  }

  drawPlane() {
    const [across, up] = this.view, at = (a, b) => ({ [across]: a, [up]: b });
    const [left, bottom] = this.project(at(0, 0)), [right, top] = this.project(at(1, 1));
    for (const [share, words] of this.axes[across].ticks) {
      this.line([at(share, 0), at(share, 1)], RULE);
      this.text(words, this.project(at(share, 0))[0], bottom + 12);
    }
    for (const [share, words] of this.axes[up].ticks) {
      this.line([at(0, share), at(1, share)], RULE);
      this.text(words, left - 6, this.project(at(0, share))[1], SOFT, "right");
    }
    this.line([at(0, 1), at(0, 0), at(1, 0)], GREY);
    this.text(this.axes[across].name, (left + right) / 2, bottom + 30, INK);
    this.text(this.axes[up].name, left + 6, top - 6, INK, "left");
  }

  drawBox() {
    // The grid lies on the three far walls, and the scales along edges at the outline.
    const far = [+(Math.sin(this.turn) < 0), +(Math.cos(this.turn) > 0), 0];
    const at = (base, changes) => Object.assign([...base], changes);
    const centre = this.project([0.5, 0.5, 0]);
    const posts = [[far[0], 1 - far[1], 0], [1 - far[0], far[1], 0]];
    const post = posts.sort((a, b) => this.project(a)[0] - this.project(b)[0])[0];
    const edges = [at(far, { 1: 1 - far[1] }), at(far, { 0: 1 - far[0] }), post];
    for (let axis = 0; axis < 3; axis++) {
      const [a, b] = [0, 1, 2].filter((other) => other !== axis);
      for (const share of [0, 1, ...this.axes[axis].ticks.map((tick) => tick[0])]) {
        const corner = at(far, { [axis]: share });
        this.line([at(corner, { [a]: 1 - far[a] }), corner, at(corner, { [b]: 1 - far[b] })], RULE);
      }
    }
    edges.forEach((edge, axis) => {
      const along = (share) => this.project(at(edge, { [axis]: share }));
      const [x0, y0] = along(0), [x1, y1] = along(1), [x, y] = along(0.5), length = Math.hypot(x1 - x0, y1 - y0) || 1;
      const side = Math.sign((y1 - y0) * (x - centre[0]) - (x1 - x0) * (y - centre[1])) || 1;
      const dx = (side * (y1 - y0)) / length, dy = (-side * (x1 - x0)) / length;
      this.line([at(edge, { [axis]: 0 }), at(edge, { [axis]: 1 })], GREY);
      // Where the labels of a short axis would run together, every other one is left out.
      const ticks = this.axes[axis].ticks, crowded = length < 34 * ticks.length;
      for (const [share, words] of length > 70 ? ticks.filter((_, k) => !crowded || k % 2 === 0) : []) {
        const reach = 8 + this.pen.measureText(words).width / 2;
        this.text(words, along(share)[0] + dx * reach, along(share)[1] + dy * 13);
      }
      this.text(this.axes[axis].name, Math.max(22, x + dx * 58), y + dy * 34, INK);
    });
  }

  drawTrail(agent, colour, width) {
    const points = [];
    for (let frame = 0; frame <= this.frame; frame++) points.push(this.sample(frame, agent));
    this.line([...points, this.current(agent)], colour, width);
  }

  drawLandmarks() {
    const pen = this.pen;
    for (const [points, corners, radius] of [[this.data.optima, 10, (k) => (k % 2 ? 5.5 : 13)], [this.data.safe, 4, () => 13]]) {
      for (const point of points) {
        const [x, y] = this.project([...point, 1]);
        pen.beginPath();
        for (let k = 0; k < corners; k++) {
          const angle = (2 * Math.PI * (corners === 4 ? k + 0.5 : k)) / corners;
          pen.lineTo(x + radius(k) * Math.sin(angle), y - radius(k) * Math.cos(angle));
        }
        pen.closePath();
        pen.strokeStyle = INK;
        pen.lineWidth = 1;
        pen.stroke();
      }
    }
  }

  drawAgent({ index, name, colour, attacks, alarm, isolated }, time) {
    const place = this.project(this.current(index)), gone = isolated && time >= alarm;
    if (colour) {
      const start = this.project(this.sample(0, index));
      this.disc(start, 3.5, "#fff", colour);
      this.pen.strokeStyle = "#fff";
      this.pen.lineWidth = 3;
      this.pen.textAlign = "left";
      this.pen.strokeText(name, start[0] + 7, start[1] - 8);
      this.text(name, start[0] + 7, start[1] - 8, INK, "left");
    }
    if (gone) {
      this.disc(place, 6, ALARM);
      this.text("×", place[0], place[1] + 0.5, "#fff");
      return;
    }
    this.disc(place, colour ? 4.5 : 2.5, colour ?? GREY);
    if (attacks.some(([from, to]) => from <= time && time <= (to ?? Infinity))) this.disc(place, 8, null, ALARM);
  }

  draw() {
    const { canvas, pen, data, clock } = this, width = canvas.clientWidth, height = canvas.clientHeight;
    const time = Math.max(this.start, Math.min(this.end, clock.time));
    this.frame = data.t.findLastIndex((t) => t <= time);
    this.between = time < this.end ? (time - data.t[this.frame]) / (data.t[this.frame + 1] - data.t[this.frame]) : 0;
    this.button.textContent = clock.playing ? "Pause" : "Play";
    this.input.value = clock.share * this.input.max;
    this.output.textContent = `t = ${time.toFixed(Math.min(12, Math.max(0, 3 - Math.floor(Math.log10(this.end || 1)))))} s`;
    canvas.classList.toggle("turns", this.view.length === 3);
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
    this.project = this.projection(width, height);
    if (this.view.length === 3) this.drawBox();
    else this.drawPlane();

    const coloured = data.notable.filter((agent) => agent.colour), single = new Set(coloured.map((agent) => agent.index));
    const crowd = [...Array(data.count).keys()].filter((agent) => !single.has(agent));
    // Everyone has a dot, but a thousand trails would hide each other and slow the playback.
    const stride = Math.ceil(crowd.length / 250);
    pen.globalAlpha = Math.max(0.3, Math.min(0.7, 4 / Math.sqrt(crowd.length)));
    for (let k = 0; k < crowd.length; k += stride) this.drawTrail(crowd[k], GREY, 0.7);
    pen.globalAlpha = 0.7;
    for (const agent of crowd) this.disc(this.project(this.current(agent)), data.count > 100 ? 1.6 : 3, SOFT);
    pen.globalAlpha = 1;
    for (const agent of coloured) this.drawTrail(agent.index, agent.colour, 2);
    this.drawLandmarks();
    for (const agent of data.notable) this.drawAgent(agent, time);
  }
}

// All the players of a page share one clock, so that compared runs move together.
class Clock {
  constructor(roots) {
    this.share = 1;
    this.playing = false;
    this.players = [...roots].map((root) => new Player(root, this));
    this.start = Math.min(...this.players.map((player) => player.start));
    this.end = Math.max(...this.players.map((player) => player.end));
    this.seek(1);
  }

  get time() {
    return this.share === 1 ? this.end : this.start + this.share * (this.end - this.start);
  }

  seek(share) {
    this.share = Math.min(1, share);
    if (this.share === 1) this.playing = false;
    for (const player of this.players) player.draw();
  }

  toggle() {
    this.playing = !this.playing;
    cancelAnimationFrame(this.request);
    this.seek(this.playing && this.share === 1 ? 0 : this.share);
    let last;
    const step = (now) => {
      if (!this.playing) return;
      this.seek(this.share + Math.min(now - (last ?? now), 250) / 1000 / SECONDS_TO_PLAY);
      last = now;
      this.request = requestAnimationFrame(step);
    };
    this.request = requestAnimationFrame(step);
  }
}

new Clock(document.querySelectorAll(".player"));

document.querySelector("[type=search]")?.addEventListener("input", (event) => {
  const wanted = event.target.value.trim().toLowerCase();
  for (const row of document.querySelectorAll(".agents tbody tr")) {
    row.hidden = ![row.cells[0], row.cells[1]].some((cell) => cell.textContent.toLowerCase().includes(wanted));
  }
});
