// Unpacks the page's data, draws each chart when it comes into view, and ties the parts together.

const STEPS = { earlier: [-0.5, -0.5], later: [0.5, 0.5], in: [0.25, -0.25], out: [-0.5, 0.5] };
// The narrowest view, in usual steps. Records that are no series may come in bursts.
const LEAST_STEPS = { series: 4, records: 0.01 };

async function unpack(element) {
  const bytes = Uint8Array.from(atob(element.textContent), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

let drawing = Promise.resolve();

// Hundreds of charts would take a minute to draw. One at a time, the page stays responsive.
function drawWhenSeen(element, makeFigure) {
  let isSeen = false;
  async function draw() {
    if (!isSeen || element.view) return;
    element.view = await Bokeh.Plotting.show(makeFigure(), element);
    await element.view.ready;
    element.classList.add("ready");
    await new Promise((resume) => setTimeout(resume));
  }
  function notice(entries) {
    isSeen = entries.at(-1).isIntersecting;
    if (isSeen) drawing = drawing.then(draw).catch(reportError);
  }
  const observer = new IntersectionObserver(notice, { rootMargin: "200px" });
  observer.observe(element);
}

// Turns the model's values into places on its charts.
function placeValues(model, axis) {
  for (const chart of [...model.charts, model.map].filter(Boolean)) {
    chart.yScale = model.is_series ? LINEAR : scaleFor(chart.y);
    chart.xScale = chart === model.map ? scaleFor(chart.x) : { place: (x) => x * axis.unit };
    [chart.x, chart.y] = [chart.x.map(chart.xScale.place), chart.y.map(chart.yScale.place)];
  }
  model.step *= axis.unit;
  for (const span of [model, ...model.incidents]) {
    [span.start, span.end] = [span.start * axis.unit, span.end * axis.unit];
  }
}

// A range that can show all of `whole`, but nothing beside it.
function bounded(whole, least) {
  const min_interval = Math.min(least, whole.end - whole.start);
  return new Bokeh.Range1d({ ...whole, bounds: [whole.start, whole.end], min_interval });
}

// Bokeh keeps to the bounds only in its own tools.
function zoom(shown, { start, end } = { start: shown.bounds[0], end: shown.bounds[1] }) {
  const [first, last] = shown.bounds;
  const width = Math.min(Math.max(end - start, shown.min_interval), last - first);
  const from = Math.max(first, Math.min((start + end - width) / 2, last - width));
  shown.setv({ start: from, end: Math.min(from + width, last) });
  document.getElementById("tooltip").hidden = true;
}

function setUpModel(model, section, axis) {
  placeValues(model, axis);
  const last = Math.max(model.end, ...model.incidents.map((incident) => incident.end));
  const least = model.step * (model.is_series ? LEAST_STEPS.series : LEAST_STEPS.records);
  const shown = bounded(range(model.start, last, 0.01), least);
  const mapped = model.map && bounded(range(model.map.x[0] ?? 0, model.map.x.at(-1) ?? 1, 0.03), 0);
  const showAll = () => [shown, mapped].forEach((each) => each && zoom(each));

  section.classList.toggle("few", model.features.length < 3);
  for (const element of section.querySelectorAll("[data-chart]")) {
    const isMap = element.dataset.chart === "map";
    const [index, along] = isMap ? [-1, AXES.feature] : [+element.dataset.chart, axis];
    drawWhenSeen(element, () => chartFigure(model, index, along, isMap ? mapped : shown));
    addTooltip(element, model, model.charts[index] ?? model.map, along);
    element.ondblclick = showAll;
  }
  for (const button of section.querySelectorAll("button")) {
    button.onclick = () => {
      if (button.value === "all") return showAll();
      const [[left, right], width] = [STEPS[button.value], shown.end - shown.start];
      zoom(shown, { start: shown.start + left * width, end: shown.end + right * width });
    };
  }

  return function goTo(rank) {
    const incident = model.incidents.find((each) => each.rank === rank);
    section.open = true;
    if (incident) zoom(shown, surroundings(model, incident, 300));
    else showAll();
    const chart = section.querySelector(`[data-chart="${incident?.charts[0]}"]`);
    (chart ?? section).scrollIntoView({ block: chart ? "center" : "start" });
    (chart?.parentElement ?? section.querySelector("summary")).focus({ preventScroll: true });
  };
}

// A jump to a chart is a step in the browser's history, so that Back returns to where it began.
function jumper(ways) {
  const origins = [];
  addEventListener("popstate", ({ state }) => {
    document.getElementById("tooltip").hidden = true;
    if (state?.to) ways[state.to.model](state.to.rank);
    else origins[state?.origin]?.focus({ preventScroll: true });
  });
  return (origin, model, rank) => {
    history.replaceState({ origin: origins.push(origin) - 1 }, "");
    history.pushState({ to: { model, rank } }, "");
    ways[model](rank);
  };
}

async function main() {
  document.body.classList.add("scripted");
  turnOffLongPresses();
  const data = await unpack(document.getElementById("data"));
  const [axis, models] = [AXES[data.axis], data.models];
  offsets = data.offsets;
  const jump = jumper(models.map((model, n) => setUpModel(model, document.getElementById(`model-${n}`), axis)));
  const owners = new Map(models.flatMap((model, n) => model.incidents.map((one) => [one.rank, [n, one]])));
  for (const link of document.querySelectorAll(".close-up")) {
    const [n, incident] = owners.get(+link.dataset.rank);
    drawWhenSeen(link, () => closeUpFigure(models[n], incident, axis));
    link.onclick = (event) => {
      event.preventDefault();
      jump(link, n, incident.rank);
    };
  }
  const overview = document.getElementById("overview");
  if (!overview) return;
  overview.style.setProperty("--troubled", models.filter((model) => model.incidents.length).length);
  const choose = (lane, incident) => jump(overview, lane, incident?.rank);
  drawWhenSeen(overview, () => overviewFigure(models, axis, choose));
}

main();
