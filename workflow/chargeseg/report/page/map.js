// The interactive map. interactive/views.py makes its data, and map.html holds its elements.
"use strict";
(() => {
  const byId = (id) => document.getElementById(`map-${id}`);
  const study = JSON.parse(byId("data").textContent);
  const { buses, branches } = study;
  const plot = byId("plot");
  const menus = Object.fromEntries(["plan", "moment", "operator", "segment"].map((id) => [id, byId(id)]));

  const INK = "#1c2127";
  const UNLOADED = { colour: "#b4bcc4", width: 0.9 };
  const LOADINGS = [
    { from: 0, name: "Loaded below 70%", ...UNLOADED },
    { from: 70, name: "70 to 94%", colour: "#6b737c", width: 1.5 },
    { from: 95, name: "95% or more", colour: INK, width: 2.4 },
  ];
  const MARGINS = [
    { from: 0, name: "Margin below 2% of the rating", colour: "#56b4e9", width: 3 },
    { from: 2, name: "2 to 5%", colour: "#0072b2", width: 4.5 },
    { from: 5, name: "5% or more", colour: "#4b1d7a", width: 6.5 },
  ];
  const SEGMENT_COLOURS = ["#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b737c", "#f0e442"];
  // Each gives the outline of a marker of radius r, from its centre.
  const SYMBOLS = {
    circle: (r) => `m${-r},0a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`,
    square: (r) => `m${-r},${-r}h${2 * r}v${2 * r}h${-2 * r}z`,
    diamond: (r) => `m0,${-r}l${r},${r}l${-r},${r}l${-r},${-r}z`,
    up: (r) => `m0,${-r}l${r},${1.7 * r}h${-2 * r}z`,
    down: (r) => `m0,${r}l${r},${-1.7 * r}h${-2 * r}z`,
    cross: (r) => `m${-r},${-r}l${2 * r},${2 * r}m0,${-2 * r}l${-2 * r},${2 * r}`,
  };
  const SEGMENT_SYMBOLS = ["circle", "square", "diamond"];
  const MOST_SEGMENTS_IN_KEY = 12;
  const MOST_TIP_LINES = 12;
  const MOST_NAMED_BUSES = 40;
  const ZOOM_STEP = 1.6;
  const MOST_ZOOM = 2000;
  const MOVE_STEP = 0.2;
  // In pixels: how near a pointer must come to a bus and to a line, and how far it may slip in a click.
  const REACH = { bus: 4, line: 10, touch: 22, click: 6 };

  const megawatts = (mw) => `${mw.toLocaleString("en", { maximumSignificantDigits: 4 })} MW`;
  const largest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);
  const everyBranch = [...branches.name.keys()];
  const everyBus = [...buses.name.keys()];

  // Names come from users' files, so they only ever go in as text.
  const html = (tag, properties) => Object.assign(document.createElement(tag), properties);
  function svg(tag, attributes, ...children) {
    const element = document.createElementNS(plot.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.append(...children);
    return element;
  }

  // ---- What the menus have chosen

  const plan = () => study.plans[menus.plan.selectedIndex];
  const moment = () => study.moments[menus.moment.selectedIndex];
  const operators = () => study.operators[plan().operators];
  const operator = () => operators()[menus.operator.selectedIndex - 1];
  const attack = () => plan().attacks[moment().scenario] ?? { hacked: [], changes: [], outage: null };
  const view = () => moment().views[plan().key] ?? {
    text: plan().margins ? "" : "This plan was not made for this scenario.", overloaded: [], loading: null };

  function fill(menu, entries, wanted) {
    menu.replaceChildren(...entries.map(([value, label]) => new Option(label, value)));
    menu.selectedIndex = Math.max(entries.findIndex(([value]) => value === wanted), 0);
  }

  function fillMenus(wanted) {
    const label = ({ name, segments }) => (segments.length > 1 ? `${name} (${segments.length} segments)` : name);
    fill(menus.plan, study.plans.map((each) => [each.key, each.label]), wanted.plan);
    fill(menus.moment, study.moments.map((each, index) => [`${index}`, each.label]), wanted.moment);
    fill(menus.operator, [["", "None"], ...operators().map((each) => [each.name, label(each)])], wanted.operator);
    const segments = (operator()?.segments ?? []).map(([name]) => [name, `Segment ${name}`]);
    fill(menus.segment, [["", "All, around each bus"], ...segments], wanted.segment);
    menus.segment.parentElement.hidden = segments.length < 2;
    // A table of line limits is the same in every hour.
    menus.moment.parentElement.hidden = Boolean(plan().margins);
  }

  // ---- The layers of the picture. A layer has `lines`, which are branches, or `marks`.

  const middleOf = (branch) => {
    const [start, end] = branches.ends[branch].map((bus) => buses.xy[bus]);
    return [(start[0] + end[0]) / 2, (start[1] + end[1]) / 2];
  };

  const inBands = (bands, entries) => bands.map((band) => ({
    ...band,
    lines: entries.filter(([, value]) => bands.findLast(({ from }) => from <= value) === band).map(([branch]) => branch),
  }));

  // A marker's area is in proportion to its power.
  function sized(powers, fullMw, describe, shrink = 1) {
    const widest = (buses.xy.length > 200 ? 11 : 14) / shrink;
    return powers.map(([bus, mw]) => ({
      bus, at: buses.xy[bus], radius: Math.max(widest * Math.sqrt(Math.abs(mw) / fullMw), 1.8), text: describe(mw) }));
  }

  function changeLayers({ changes }) {
    const fullMw = largest(changes.map(([, mw]) => Math.abs(mw)));
    return [[1, "raised", "up", "#e69f00"], [-1, "lowered", "down", "#56b4e9"]].map(([sign, word, symbol, fill]) => {
      const name = `${study.load} ${word}`;
      const moved = changes.filter(([, mw]) => sign * mw > 0);
      return { name, symbol, fill, marks: sized(moved, fullMw, (mw) => `${name} by ${megawatts(sign * mw)}`) };
    });
  }

  function segmentLayers({ name, segments }) {
    const fullMw = largest(segments.flatMap(([, held]) => held.map(([, mw]) => mw)));
    const chosen = menus.segment.selectedIndex - 1;
    const shown = chosen < 0 ? segments.length : 1;
    // Segments share buses, so each is set off from the bus in a direction of its own.
    const distance = shown > 1 ? Math.min(4 + shown / 2, 10) : 0;
    return segments.map(([segment, held], index) => ({
      name: shown === 1 || index < MOST_SEGMENTS_IN_KEY ? `Segment ${segment}` : "",
      fill: SEGMENT_COLOURS[index % SEGMENT_COLOURS.length],
      symbol: SEGMENT_SYMBOLS[Math.floor(index / SEGMENT_COLOURS.length) % SEGMENT_SYMBOLS.length],
      offset: [Math.sin, Math.cos].map((part) => distance * part((2 * Math.PI * index) / shown)),
      marks: sized(held, fullMw, (mw) => `${name}, segment ${segment}: ${megawatts(mw)}`,
        Math.sqrt(Math.min(shown, MOST_SEGMENTS_IN_KEY))),
    })).filter((_, index) => chosen < 0 || index === chosen);
  }

  function makeLayers() {
    const { loading, overloaded } = view();
    const broken = overloaded.map(([branch]) => branch);
    const outage = attack().outage === null ? [] : [attack().outage];
    const atMiddle = (chosen, radius) => chosen.map((branch) => ({ at: middleOf(branch), radius }));
    const dots = buses.xy.map((at) => ({ at, radius: buses.xy.length > 200 ? 0.9 : 3 }));
    return [
      ...(loading ? inBands(LOADINGS, [...loading.entries()]) : [{ ...UNLOADED, lines: everyBranch }]),
      ...inBands(MARGINS, plan().margins ?? []),
      { symbol: "circle", fill: "#6b737c", width: 0, marks: dots },
      ...(operator() ? segmentLayers(operator()) : changeLayers(attack())),
      { name: "Overloaded", colour: "#d55e00", width: 4.5, lines: broken },
      { symbol: "circle", colour: "#d55e00", width: 2, marks: atMiddle(broken, 10) },
      { name: "Out of service", symbol: "cross", width: 3, marks: atMiddle(outage, 6) },
    ].filter(({ lines, marks }) => (lines ?? marks).length);
  }

  // ---- The camera: the grid's point at the centre of the frame, and the zoom, which is 1 for the whole grid.

  const extent = [0, 1].map((axis) => {
    const values = buses.xy.map((place) => place[axis]);
    return [-largest(values.map((value) => -value)), largest(values)];
  });
  const WHOLE = { centre: extent.map(([low, high]) => (low + high) / 2), zoom: 1 };
  let camera = WHOLE;
  let frame = [1, 1];
  let layers = [];
  let selected = null;

  function pixelsPerUnit(zoom = camera.zoom) {
    const fitting = Math.min(...extent.map(([low, high], axis) => frame[axis] / (high - low)));
    return 0.9 * zoom * (Number.isFinite(fitting) ? fitting : 1);
  }

  function projection() {
    const [scale, [x, y]] = [pixelsPerUnit(), camera.centre];
    return (place) => [frame[0] / 2 + scale * (place[0] - x), frame[1] / 2 - scale * (place[1] - y)];
  }

  // Zooms by `factor`, so that what was at the pixel `from` comes to lie at the pixel `to`.
  function move(factor, from = frame.map((size) => size / 2), to = from) {
    const zoom = Math.min(Math.max(camera.zoom * factor, 1), MOST_ZOOM);
    const centre = camera.centre.map((old, axis) => {
      const shift = (from[axis] - frame[axis] / 2) / pixelsPerUnit() - (to[axis] - frame[axis] / 2) / pixelsPerUnit(zoom);
      return old + (axis ? -shift : shift);
    });
    camera = { centre, zoom };
    paint();
  }

  // ---- Painting

  const isInFrame = (pixel) => pixel.every((value, axis) => value >= 0 && value <= frame[axis]);
  const style = ({ colour = INK, width = 0.4, fill = "none" }) => ({
    stroke: colour, "stroke-width": width, fill, "fill-opacity": 0.9, "stroke-linecap": "round" });
  const land = svg("path", {
    d: study.land.map((ring) => `M${ring.join("L")}Z`).join(""),
    ...style({ colour: "#a39b8b", width: 0.7, fill: "#f5f3ee" }),
    "vector-effect": "non-scaling-stroke",
  });

  // Each layer is one path, which keeps a grid of ten thousand branches fluid.
  function outline({ lines, marks, symbol, offset = [0, 0] }, project) {
    const point = (place) => project(place).map((value, axis) => (value + offset[axis]).toFixed(1));
    if (marks) return marks.map(({ at, radius }) => `M${point(at)}${SYMBOLS[symbol](radius)}`).join("");
    return lines.map((branch) => `M${branches.ends[branch].map((bus) => point(buses.xy[bus])).join("L")}`).join("");
  }

  function busNames(project) {
    const visible = everyBus.filter((bus) => isInFrame(project(buses.xy[bus])));
    if (visible.length > MOST_NAMED_BUSES) return [];
    const onePerPlace = new Map(visible.map((bus) => [`${buses.xy[bus]}`, bus]));
    return [...onePerPlace.values()].map((bus) => {
      const [x, y] = project(buses.xy[bus]);
      return svg("text", { x: x + 6, y: y - 6 }, buses.name[bus]);
    });
  }

  function paint() {
    const [project, scale] = [projection(), pixelsPerUnit()];
    const halo = { id: "map-halo", ...style({ colour: "#f0e442", width: 14 }) };
    const marked = selected?.lines ? selected : { symbol: "circle", marks: [{ at: buses.xy[selected?.bus], radius: 4 }] };
    land.setAttribute("transform", `translate(${project([0, 0])}) scale(${scale},${-scale})`);
    plot.setAttribute("viewBox", `0 0 ${frame.join(" ")}`);
    plot.replaceChildren(
      land,
      ...(selected ? [svg("path", { d: outline(marked, project), ...halo })] : []),
      ...layers.map((layer) => svg("path", { d: outline(layer, project), "data-name": layer.name ?? "", ...style(layer) })),
      ...busNames(project),
    );
    // While the whole grid is shown, one finger scrolls the page.
    plot.style.touchAction = camera.zoom > 1 ? "none" : "pan-y";
    byId("tip").hidden = true;
  }

  // ---- Pointing and selecting. A target is `{ lines }`, with parallel branches together, or `{ bus }`.

  function distanceToLine([x, y], [x0, y0], [x1, y1]) {
    const [dx, dy] = [x1 - x0, y1 - y0];
    const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0), 1);
    return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
  }

  const course = (branch) => branches.ends[branch].map((bus) => `${buses.xy[bus]}`).sort().join(" ");
  const withParallels = (branch) => ({
    lines: [branch, ...everyBranch.filter((other) => other !== branch && course(other) === course(branch))] });

  function targetAt(pixel, reach = REACH.line) {
    const places = buses.xy.map(projection());
    const nearest = (distances) => {
      const least = -largest(distances.map((distance) => -distance));
      return [distances.indexOf(least), least];
    };
    const [bus, toBus] = nearest(places.map((place) => distanceToLine(pixel, place, place)));
    const [branch, toLine] = nearest(branches.ends.map(([from, to]) => distanceToLine(pixel, places[from], places[to])));
    // In a dense grid some bus is always near, so a bus wins only where no line is clearly nearer.
    if (toBus <= REACH.bus && toBus <= toLine + 2) return { bus };
    return toLine <= reach ? withParallels(branch) : null;
  }

  function branchText(branch) {
    const { loading, overloaded } = view();
    const exact = overloaded.find(([each]) => each === branch)?.[1];
    const margin = plan().margins?.find(([each]) => each === branch)?.[2];
    const state = branch === attack().outage ? "out of service"
      : exact ? `overloaded, at ${exact} of its rating`
      : loading ? `${loading[branch]}% of its rating`
      : plan().margins ? margin ?? "no margin" : "";
    return branches.name[branch] + (state && `: ${state}`);
  }

  function texts({ lines, bus }) {
    if (lines) return lines.map(branchText);
    const isHere = (other) => `${buses.xy[other]}` === `${buses.xy[bus]}`;
    const marks = layers.flatMap((layer) => layer.marks ?? []).filter((mark) => mark.text && isHere(mark.bus));
    // A transformer has no length on the map, so it is found at its substation.
    const transformers = everyBranch.filter((branch) => branches.ends[branch].every(isHere));
    return [...everyBus.filter(isHere).map((each) => buses.name[each]), ...marks.map(({ text }) => text),
      ...transformers.map(branchText)];
  }

  function showTip(pixel) {
    const [tip, target] = [byId("tip"), targetAt(pixel)];
    tip.hidden = !target;
    plot.style.cursor = target ? "pointer" : "";
    if (!target) return;
    const lines = texts(target);
    const rest = lines.length > MOST_TIP_LINES ? [`Click for all ${lines.length}.`] : [];
    tip.textContent = [...lines.slice(0, MOST_TIP_LINES), ...rest].join("\n");
    tip.style.left = `${Math.max(Math.min(pixel[0] + 14, frame[0] - tip.offsetWidth), 0)}px`;
    tip.style.top = `${pixel[1] > frame[1] / 2 ? pixel[1] - 14 - tip.offsetHeight : pixel[1] + 14}px`;
  }

  function select(target) {
    selected = target;
    list("selected", selected ? texts(selected) : []);
    for (const button of byId("app").querySelectorAll("[data-branch]")) {
      button.setAttribute("aria-pressed", selected?.lines?.[0] === Number(button.dataset.branch));
    }
    paint();
    remember();
  }

  function reveal(branch) {
    if (!isInFrame(projection()(middleOf(branch)))) camera = { ...camera, centre: middleOf(branch) };
    select(withParallels(branch));
    plot.closest(".map-frame").scrollIntoView({ block: "nearest" });
  }

  // ---- The text beside the picture

  function list(id, entries) {
    byId(id).hidden = !entries.length;
    byId(id).querySelector("ul").replaceChildren(...entries.map((entry) => {
      const item = html("li");
      item.append(entry);
      return item;
    }));
  }

  function branchButton([branch]) {
    const button = html("button", { type: "button", textContent: branchText(branch), onclick: () => reveal(branch) });
    button.dataset.branch = branch;
    return button;
  }

  function showKey() {
    byId("key").replaceChildren(...layers.filter(({ name }) => name).map((layer) => {
      const d = layer.lines ? "M4,8H20" : `M12,8${SYMBOLS[layer.symbol](5)}`;
      const item = html("li");
      item.append(svg("svg", { width: 24, height: 16 }, svg("path", { d, ...style(layer) })), layer.name);
      return item;
    }));
  }

  // The menus, the picture and the lists are only ever set together, here.
  function show(state) {
    fillMenus(state);
    camera = state.camera ?? WHOLE;
    layers = makeLayers();
    const missing = view().loading || plan().margins ? "" : "The other branches' loading is not at hand.";
    byId("summary").textContent = [view().text, plan().verdict, missing].join(" ").trim();
    list("overloads", view().overloaded.map(branchButton));
    list("margins", (plan().margins ?? []).map(branchButton));
    list("hacked", attack().hacked);
    list("segments", (operator()?.segments ?? []).map(([segment, held]) => {
      const mw = held.reduce((sum, [, part]) => sum + part, 0);
      return `${operator().name}, segment ${segment}: ${megawatts(mw)} at ${held.length} bus${held.length > 1 ? "es" : ""}`;
    }));
    showKey();
    select(state.selected ?? null);
  }

  // ---- The browser's history holds the state, so that Back brings it back.

  const currentState = () => ({
    ...Object.fromEntries(Object.entries(menus).map(([id, menu]) => [id, menu.value])),
    camera, selected, grid: branches.name.length });
  const remember = () => history.replaceState(currentState(), "");
  // A page that was reloaded after a new run may be of another grid.
  const recall = (otherwise) => show(history.state?.grid === branches.name.length ? history.state : otherwise);
  const stateOf = (planKey, scenario) => ({
    plan: planKey, moment: `${study.moments.findIndex((each) => each.scenario === scenario)}` });

  // ---- Mouse, fingers and keyboard

  function pixelOf({ clientX, clientY }) {
    const { left, top } = plot.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  const pointers = new Map();
  let travelled = 0;
  const between = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
  function grip() {
    const [first, second = first] = pointers.values();
    return { centre: first.map((value, axis) => (value + second[axis]) / 2), spread: between(first, second) };
  }

  plot.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    travelled = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, pixelOf(event));
    plot.setPointerCapture(event.pointerId);
  });
  plot.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return showTip(pixelOf(event));
    const before = grip();
    pointers.set(event.pointerId, pixelOf(event));
    const after = grip();
    travelled += between(before.centre, after.centre);
    if (travelled > REACH.click) move(before.spread ? after.spread / before.spread : 1, before.centre, after.centre);
  });
  plot.addEventListener("pointerup", (event) => {
    if (!pointers.delete(event.pointerId)) return;
    if (travelled > REACH.click) return remember();
    select(targetAt(pixelOf(event), event.pointerType === "touch" ? REACH.touch : REACH.line));
  });
  plot.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  plot.addEventListener("pointerleave", () => { byId("tip").hidden = true; });

  // The wheel scrolls the page until the map has the focus. A pinch on a touchpad comes with ctrlKey.
  let wheelTimer;
  plot.addEventListener("wheel", (event) => {
    if (document.activeElement !== plot && !event.ctrlKey) return;
    event.preventDefault();
    const notches = event.deltaMode ? event.deltaY : event.deltaY / (event.ctrlKey ? 30 : 100);
    move(ZOOM_STEP ** -Math.min(Math.max(notches, -1), 1), pixelOf(event));
    clearTimeout(wheelTimer);
    wheelTimer = setTimeout(remember, 300);
  }, { passive: false });

  const step = (right, down) => move(1, [0, 0], [-right * MOVE_STEP * frame[0], -down * MOVE_STEP * frame[1]]);
  const KEYS = {
    "+": () => move(ZOOM_STEP),
    "=": () => move(ZOOM_STEP),
    "-": () => move(1 / ZOOM_STEP),
    0: () => { camera = WHOLE; paint(); },
    ArrowLeft: () => step(-1, 0),
    ArrowRight: () => step(1, 0),
    ArrowUp: () => step(0, -1),
    ArrowDown: () => step(0, 1),
    Enter: () => select(targetAt(frame.map((size) => size / 2), Infinity)),
    Escape: () => select(null),
  };
  plot.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || !KEYS[event.key]) return;
    event.preventDefault();
    KEYS[event.key]();
  });
  plot.addEventListener("keyup", remember);
  for (const button of document.querySelectorAll("[data-map-key]")) {
    button.addEventListener("click", () => { KEYS[button.dataset.mapKey](); remember(); });
  }

  byId("names").replaceChildren(...branches.name.map((name) => new Option(name)));
  byId("find").addEventListener("change", ({ target }) => {
    const typed = target.value.trim().toLowerCase();
    const names = branches.name.map((name) => name.toLowerCase());
    // "Line 1" means that line, and not line 10.
    const tests = [(name) => name.startsWith(`${typed} (`), (name) => name.includes(typed)];
    const branch = tests.map((test) => names.findIndex(test)).find((index) => index >= 0);
    if (typed && branch !== undefined) return reveal(branch);
    select(null);
    list("selected", typed ? ["No line has such a name."] : []);
  });

  for (const [id, menu] of Object.entries(menus)) {
    const keepsSegment = id === "segment" || id === "moment";
    menu.addEventListener("change", () => show({ ...currentState(), ...(keepsSegment ? {} : { segment: "" }) }));
  }
  for (const link of document.querySelectorAll("[data-map-plan]")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      history.pushState(null, "", link.hash);
      show(stateOf(link.dataset.mapPlan, link.dataset.mapScenario ?? study.first_scenario));
      document.getElementById("map").scrollIntoView();
    });
  }
  addEventListener("popstate", () => recall(currentState()));

  function fit() {
    frame = [plot.clientWidth || 1, plot.clientHeight || 1];
    paint();
  }

  byId("app").hidden = false;
  recall(stateOf(study.plans[0].key, study.first_scenario));
  fit();
  new ResizeObserver(fit).observe(plot.parentElement);
})();
