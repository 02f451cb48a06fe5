"use strict";
(() => {
  const byId = (id) => document.getElementById(`map-${id}`);
  const studies = JSON.parse(byId("data").textContent);
  const plot = byId("plot");
  const menus = Object.fromEntries(["study", "moment", "plan", "operator", "segment"].map((id) => [id, byId(id)]));
  const INK = "#1c2127";
  const BANDS = [
    { from: 0, name: "Loaded below 70%", line: { color: "#b4bcc4", width: 0.8 } },
    { from: 70, name: "70 to 94%", line: { color: "#6b737c", width: 1.5 } },
    { from: 95, name: "95% or more", line: { color: INK, width: 2.4 } },
  ];
  const SEGMENT_COLOURS = ["#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b737c", "#f0e442"];
  const SEGMENT_SYMBOLS = ["circle", "square", "star"];
  const GLYPHS = { circle: "●", square: "■", star: "★", "triangle-up": "▲", "triangle-down": "▼", x: "✖" };
  const MOST_SEGMENTS_IN_LEGEND = 12;
  const MOST_HOVER_LINES = 16;
  const MOST_BUSES_DOTTED = 1000;
  const ZOOM = 1.6;
  const STEP = 0.2;

  // Plotly reads tags in any text, and names come from users' files.
  const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  const megawatts = (mw) => `${mw.toLocaleString("en", { maximumSignificantDigits: 4 })} MW`;
  const largest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);
  const study = () => studies[menus.study.selectedIndex];
  const plan = () => study().plans[menus.plan.selectedIndex];
  const moment = () => study().moments[menus.moment.selectedIndex];
  const operators = () => study().operators[plan().operators];
  const operator = () => operators()[menus.operator.selectedIndex - 1];

  function fill(menu, entries, wanted = menu.value) {
    menu.replaceChildren(...entries.map(([value, label]) => new Option(label, value)));
    menu.selectedIndex = Math.max(entries.findIndex(([value]) => value === wanted), 0);
  }

  function fillOperators() {
    const label = ({ name, segments }) => (segments.length > 1 ? `${name} (${segments.length} segments)` : name);
    fill(menus.operator, [["", "None"], ...operators().map((each) => [each.name, label(each)])]);
    fillSegments();
  }

  function fillSegments() {
    const segments = operator()?.segments ?? [];
    fill(menus.segment, [["", "All, around each bus"], ...segments.map(([name]) => [name, `Segment ${name}`])], "");
    menus.segment.parentElement.hidden = segments.length < 2;
  }

  function fillStudy(scenario = study().first_scenario, planKey = "threat") {
    const first = study().moments.findIndex((each) => each.scenario === scenario);
    fill(menus.moment, study().moments.map((each, index) => [`${index}`, each.label]), `${first}`);
    fill(menus.plan, study().plans.map((each) => [each.key, each.label]), planKey);
    fillOperators();
  }

  const endsOf = (branch) => study().branches.ends[branch].map((bus) => study().buses.xy[bus]);
  const middleOf = (branch) => {
    const [start, end] = endsOf(branch);
    return [(start[0] + end[0]) / 2, (start[1] + end[1]) / 2];
  };

  function lines(branches, look) {
    const along = (axis) => branches.flatMap((branch) => [...endsOf(branch).map((end) => end[axis]), null]);
    return { x: along(0), y: along(1), mode: "lines", hoverinfo: "skip", ...look };
  }

  function dots(places, texts, look) {
    const [x, y] = [0, 1].map((axis) => places.map((place) => place[axis]));
    return { x, y, text: texts.map(plain), mode: "markers", hoverinfo: "skip", ...look };
  }

  // Parallel branches, a bus and its markers all share a place, so one unseen dot there speaks for them all.
  function hoverTrace(traces) {
    const places = new Map();
    for (const { x, y, text = [] } of traces) {
      text.forEach((line, at) => {
        const key = `${x[at]} ${y[at]}`;
        if (!places.has(key)) places.set(key, { place: [x[at], y[at]], lines: [] });
        places.get(key).lines.push(line);
      });
    }
    const labels = [...places.values()];
    const text = labels.map(({ lines }) => lines.slice(0, MOST_HOVER_LINES).join("<br>"));
    return dots(labels.map(({ place }) => place), [], { text, mode: "none", hoveron: "points", hoverinfo: "text" });
  }

  // A trace makes an element of every line, which is too slow on a large grid. A shape is one element.
  const shape = (paths, look) => ({ type: "path", path: paths.join(""), layer: "below", ...look });

  function gridShapes(view) {
    const { branches, land } = study();
    const rings = land.map((ring) => `M${ring.join("L")}Z`);
    const bandOf = (branch) => BANDS.findLast((band) => band.from <= (view.loading?.[branch] ?? 0));
    const paths = (band) => branches.ends.map((_, branch) => (bandOf(branch) === band ? `M${endsOf(branch).join("L")}` : ""));
    return [
      shape(rings, { fillcolor: "#f5f3ee", fillrule: "nonzero", line: { color: "#a39b8b", width: 0.7 } }),
      ...BANDS.map((band) => shape(paths(band), { line: band.line })),
    ].filter(({ path }) => path);
  }

  function gridTraces(view) {
    const { buses } = study();
    const keys = (view.loading ? BANDS : []).map(({ name, line }) => ({ x: [null], y: [null], mode: "lines", name, line }));
    const marker = { size: buses.xy.length > 200 ? 2 : 6, color: "#6b737c" };
    const mode = buses.xy.length > MOST_BUSES_DOTTED ? "none" : "markers";
    return [...keys, dots(buses.xy, buses.name, { mode, marker })];
  }

  function branchLabels(view) {
    const names = study().branches.name;
    const texts = names.map((name, branch) => (view.loading ? `${name}: ${view.loading[branch]}%` : name));
    return dots(names.map((_, branch) => middleOf(branch)), texts, {});
  }

  // A marker's area is in proportion to its power.
  function sized(powers, scale, marker, shrink = 1) {
    const widest = ((study().buses.xy.length > 200 ? 20 : 28) * Math.sqrt(plot.clientWidth / 672)) / shrink;
    return { size: powers.map(([, mw]) => Math.max(widest * Math.sqrt(Math.abs(mw) / scale), 3)), opacity: 0.9, ...marker };
  }

  function changeTraces(attack) {
    const { buses, load } = study();
    const scale = largest(attack.changes.map(([, mw]) => Math.abs(mw)));
    return [[1, "raised", "triangle-up", "#e69f00"], [-1, "lowered", "triangle-down", "#56b4e9"]].map(
      ([sign, word, symbol, color]) => {
        const moved = attack.changes.filter(([, mw]) => sign * mw > 0);
        const texts = moved.map(([bus, mw]) => `${load} ${word} by ${megawatts(sign * mw)}`);
        const marker = sized(moved, scale, { symbol, color, line: { color: INK, width: 0.4 } });
        return dots(moved.map(([bus]) => buses.xy[bus]), texts, { name: `${load} ${word}`, marker });
      });
  }

  function segmentTraces({ name, segments }) {
    const { buses } = study();
    const scale = largest(segments.flatMap(([, held]) => held.map(([, mw]) => mw)));
    const chosen = menus.segment.selectedIndex - 1;
    // Segments share buses, so each stands off in a direction of its own, like a petal.
    const petals = chosen < 0 ? segments.length : 1;
    const standoff = petals > 1 ? Math.min(4 + petals / 2, 10) : 0;
    return segments.flatMap(([segment, held], index) => {
      if (chosen >= 0 && index !== chosen) return [];
      const texts = held.map(([bus, mw]) => `${name}, segment ${segment}: ${megawatts(mw)}`);
      const marker = sized(held, scale, {
        color: SEGMENT_COLOURS[index % SEGMENT_COLOURS.length],
        symbol: SEGMENT_SYMBOLS[Math.floor(index / SEGMENT_COLOURS.length) % SEGMENT_SYMBOLS.length],
        line: { color: INK, width: 0.3 },
        angle: (360 * index) / petals,
        standoff,
      }, Math.sqrt(Math.min(petals, MOST_SEGMENTS_IN_LEGEND)));
      const label = petals === 1 || index < MOST_SEGMENTS_IN_LEGEND ? `Segment ${segment}` : "";
      return [dots(held.map(([bus]) => buses.xy[bus]), texts, { name: label, marker })];
    });
  }

  const overloadText = ([branch, loading]) => `${study().branches.name[branch]}: ${loading} of its rating`;

  function overloadTraces(view, attack) {
    const branches = view.overloaded.map(([branch]) => branch);
    const outage = attack.outage === null ? [] : [attack.outage];
    const ring = { symbol: "circle-open", size: 20, color: "#d55e00", line: { width: 2 } };
    return [
      lines(branches, { name: "Overloaded", line: { color: "#d55e00", width: 4.5 } }),
      dots(branches.map(middleOf), [], { marker: ring }),
      dots(outage.map(middleOf), outage.map((branch) => `${study().branches.name[branch]}: out of service`), {
        name: "Out of service", marker: { symbol: "x", size: 12, color: INK } }),
    ];
  }

  function wholeGrid() {
    const spans = [0, 1].map((axis) => {
      const values = study().buses.xy.map((place) => place[axis]);
      return [-largest(values.map((value) => -value)), largest(values)];
    });
    const room = 0.06 * largest(spans.map(([low, high]) => high - low)) || 1;
    return spans.map(([low, high]) => [low - room, high + room]);
  }

  function list(id, texts) {
    const item = (text) => Object.assign(document.createElement("li"), { textContent: text });
    byId(id).hidden = !texts.length;
    byId(id).querySelector("ul").replaceChildren(...texts.map(item));
  }

  // Plotly's own legend takes room from the map whenever it wraps, and that changes the zoom.
  function showKey(traces) {
    byId("key").replaceChildren(...traces.filter(({ name }) => name).map(({ name, line, marker }) => {
      const [item, sign] = ["li", "span"].map((tag) => document.createElement(tag));
      sign.textContent = marker ? GLYPHS[marker.symbol] : "";
      sign.style.cssText = marker
        ? `color: ${marker.color}`
        : `display: inline-block; width: 1.4em; vertical-align: middle; border-top: ${line.width}px solid ${line.color}`;
      item.append(sign, ` ${name}`);
      return item;
    }));
  }

  function describe(view, attack, operator) {
    const missing = view.loading ? "" : "The other branches' loading is not at hand.";
    byId("summary").textContent = [view.text, plan().verdict, missing].join(" ").trim();
    list("overloads", view.overloaded.map(overloadText));
    list("hacked", attack.hacked);
    list("segments", (operator?.segments ?? []).map(([segment, held]) => {
      const mw = held.reduce((sum, [, part]) => sum + part, 0);
      return `${operator.name}, segment ${segment}: ${megawatts(mw)} at ${held.length} bus${held.length > 1 ? "es" : ""}`;
    }));
  }

  function draw(keepView = true) {
    const unplanned = { text: "This plan was not made for this scenario.", overloaded: [], loading: null };
    const view = moment().views[plan().key] ?? unplanned;
    const attack = plan().attacks[moment().scenario] ?? { hacked: [], changes: [], outage: null };
    const markers = operator() ? segmentTraces(operator()) : changeTraces(attack);
    const traces = [...gridTraces(view), ...markers, ...overloadTraces(view, attack)].filter(({ x }) => x.length);
    traces.push(hoverTrace([...traces, branchLabels(view)]));
    const [x, y] = keepView ? ranges() : wholeGrid();
    const layout = {
      xaxis: { visible: false, range: x },
      yaxis: { visible: false, range: y, scaleanchor: "x" },
      shapes: gridShapes(view),
      margin: { l: 0, r: 0, t: 0, b: 0 },
      hoverlabel: { bgcolor: "white", font: { size: 11, color: INK }, align: "left" },
      dragmode: "pan",
      hovermode: "closest",
      showlegend: false,
    };
    const options = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
    describe(view, attack, operator());
    showKey(traces);
    return Plotly.react(plot, traces, layout, options);
  }

  const ranges = () => [plot.layout.xaxis.range, plot.layout.yaxis.range].map((range) => [...range]);
  const show = ([x, y]) => Plotly.relayout(plot, { "xaxis.range": x, "yaxis.range": y });

  function move(zoom, ...steps) {
    show(ranges().map(([low, high], axis) => {
      const middle = (low + high) / 2 + (steps[axis] ?? 0) * (high - low);
      return [middle - (high - low) / zoom / 2, middle + (high - low) / zoom / 2];
    }));
  }

  const KEYS = {
    "+": () => move(ZOOM),
    "=": () => move(ZOOM),
    "-": () => move(1 / ZOOM),
    0: () => show(wholeGrid()),
    ArrowLeft: () => move(1, -STEP),
    ArrowRight: () => move(1, STEP),
    ArrowUp: () => move(1, 0, STEP),
    ArrowDown: () => move(1, 0, -STEP),
  };

  plot.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || !KEYS[event.key]) return;
    event.preventDefault();
    KEYS[event.key]();
  });
  // The wheel scrolls the page until the map has the focus.
  plot.addEventListener("pointerdown", () => plot.focus({ preventScroll: true }));
  plot.addEventListener("wheel", (event) => {
    if (document.activeElement !== plot) return;
    event.preventDefault();
    move(ZOOM ** (-Math.sign(event.deltaY) / 2));
  }, { passive: false });
  for (const button of document.querySelectorAll("[data-map-key]")) {
    button.addEventListener("click", KEYS[button.dataset.mapKey]);
  }
  for (const link of document.querySelectorAll("[data-map-study]")) {
    link.addEventListener("click", () => {
      menus.study.value = link.dataset.mapStudy;
      menus.operator.value = "";
      fillStudy(link.dataset.mapScenario, link.dataset.mapPlan);
      draw(false);
    });
  }
  menus.study.addEventListener("change", () => { fillStudy(); draw(false); });
  menus.plan.addEventListener("change", () => { fillOperators(); draw(); });
  menus.moment.addEventListener("change", () => draw());
  menus.operator.addEventListener("change", () => { fillSegments(); draw(); });
  menus.segment.addEventListener("change", () => draw());

  byId("app").hidden = false;
  fill(menus.study, studies.map((each) => [each.key, each.label]));
  fillStudy();
  draw(false);
})();
