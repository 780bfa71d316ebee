// Bokeh's figures for the data of charts.py. Users' text reaches the page only as text nodes.

const MARKERS = { global: "diamond", local: "triangle", collective: "circle" };
const LANE_HEIGHT = 34;
const canDrag = matchMedia("(pointer: fine)").matches; // A finger's drag must scroll the page.
const HOUR = 3_600_000; // milliseconds

// If the pointer rests for 300 ms after it goes down, Bokeh sees a long press and ignores the drag
// or click that follows. No chart uses long presses, and Bokeh has no public setting for them.
function turnOffLongPresses() {
  try {
    Bokeh.require("core/ui_gestures").UIGestures.press_threshold = HOUR;
  } catch (error) {
    console.warn("With this version of Bokeh, a slow drag or click may be ignored.", error);
  }
}

const column = (data) => new Bokeh.ColumnDataSource({ data });
const field = (name) => ({ field: name });

// The stretches of points to join. A gap far longer than the usual step stays open.
function stretches(x, isPresent) {
  const steps = Float64Array.from(x.slice(1), (value, row) => value - x[row]).sort();
  const usual = Math.max(steps[Math.floor(0.9 * steps.length)], (x.at(-1) - x[0]) / x.length);
  const found = [];
  x.forEach((value, row) => {
    if (!isPresent(row)) return;
    const goesOn = found.at(-1)?.at(-1) === row - 1 && value - x[row - 1] <= 8 * usual;
    if (goesOn) found.at(-1).push(row);
    else found.push([row]);
  });
  return found;
}

const pick = (values) => (rows) => rows.map((row) => values[row]);

function drawBand(figure, { x, low, high }) {
  const banded = stretches(x, (row) => low[row] != null && high[row] != null);
  const outline = (there, back) => (rows) => [...pick(there)(rows), ...pick(back)(rows).reverse()];
  figure.patches({
    xs: field("xs"),
    ys: field("ys"),
    source: column({ xs: banded.map(outline(x, x)), ys: banded.map(outline(low, high)) }),
    fill_color: colour("band"),
    line_color: null,
  });
}

function drawLine(figure, { x, y }) {
  const joined = stretches(x, () => true);
  figure.multi_line({
    xs: field("xs"),
    ys: field("ys"),
    source: column({ xs: joined.map(pick(x)), ys: joined.map(pick(y)) }),
    line_color: colour("line"),
  });
  const alone = joined.filter((rows) => rows.length === 1).flat();
  drawDots(figure, pick(x)(alone), pick(y)(alone), 1);
}

function drawDots(figure, x, y, alpha) {
  const look = { size: 3, fill_color: colour("line"), fill_alpha: alpha, line_color: null };
  figure.scatter({ x: field("x"), y: field("y"), source: column({ x, y }), ...look });
}

// They lie behind the records, like a highlighter's stroke, so that a verdict shows on top.
function drawLabels(figure, { x, y, labelled }, size) {
  const source = column({ x: pick(x)(labelled), y: pick(y)(labelled) });
  const look = { size, fill_color: colour("labelled"), line_color: null };
  figure.scatter({ x: field("x"), y: field("y"), source, ...look });
}

function drawMarks(figure, { x, y, marks }, size) {
  const source = column({
    x: marks.map((mark) => x[mark.row]),
    y: marks.map((mark) => y[mark.row]),
    marker: marks.map((mark) => MARKERS[mark.type]),
    colour: marks.map((mark) => colour(mark.type)),
    size: marks.map((mark) => (mark.type === "collective" ? 0.6 : 1) * size),
  });
  const look = { marker: field("marker"), fill_color: field("colour"), size: field("size") };
  figure.scatter({ x: field("x"), y: field("y"), source, line_color: null, ...look });
}

// An incident is strong on the charts of its reason, and faint on the others.
function drawIncidents(figure, incidents, index) {
  const source = column({
    start: incidents.map((incident) => incident.start),
    end: incidents.map((incident) => incident.end),
    colour: incidents.map((incident) => colour(incident.severity)),
    alpha: incidents.map((incident) => (incident.charts.includes(index) ? 0.28 : 0.09)),
  });
  const look = { color: field("colour"), alpha: field("alpha"), line_width: 3 };
  figure.vstrip({ x0: field("start"), x1: field("end"), source, ...look });
}

function drawRecords(figure, model, index, markSize) {
  const chart = model.charts[index] ?? model.map;
  if (chart !== model.map) drawIncidents(figure, model.incidents, index);
  if (model.is_series) drawBand(figure, chart);
  if (chart.labelled.length) drawLabels(figure, chart, markSize + 5);
  if (model.is_series) drawLine(figure, chart);
  else drawDots(figure, chart.x, chart.y, 0.3);
  drawMarks(figure, chart, markSize);
}

// A range that moves with `shared`. Figures that are drawn apart cannot hold the same one.
function tiedTo(shared) {
  const { start, end, bounds, min_interval } = shared;
  const own = new Bokeh.Range1d({ start, end, bounds, min_interval });
  for (const [from, to] of [[shared, own], [own, shared]]) {
    from.change.connect(() => to.setv({ start: from.start, end: from.end }));
  }
  return own;
}

// One feature, or the map. With its model's other charts it shares `xRange`.
function chartFigure(model, index, axis, xRange) {
  const chart = model.charts[index] ?? model.map;
  const fitted = () => verticalRange(chart, xRange);
  const figure = blankFigure(axis, tiedTo(xRange), fitted());
  // Later, since Bokeh's zoom ends by putting back the vertical range that it began with.
  xRange.change.connect(() => queueMicrotask(() => figure.y_range.setv(fitted())));
  drawRecords(figure, model, index, 9);
  figure.yaxes[0].formatter.doFormat = tickLabels(chart.yScale);
  if (chart === model.map) figure.xaxes[0].formatter.doFormat = tickLabels(chart.xScale);
  if (canDrag) figure.add_tools(new Bokeh.BoxZoomTool({ dimensions: "width" }));
  return figure;
}

// An incident with enough on either side to show what is usual.
function surroundings(model, incident, records) {
  const room = Math.max(records * model.step, (incident.end - incident.start) / 2);
  const start = Math.max(incident.start - room, model.start);
  const end = Math.min(incident.end + room, Math.max(model.end, incident.end));
  return range(start, end, 0.02);
}

function closeUpFigure(model, incident, axis) {
  const [index, shown] = [incident.charts[0], surroundings(model, incident, 55)];
  const yRange = verticalRange(model.charts[index], shown);
  const bare = { min_border: 0, min_border_left: 0 };
  const figure = blankFigure(axis, new Bokeh.Range1d(shown), yRange, bare);
  for (const each of [...figure.axes, ...figure.grids]) each.visible = false;
  drawRecords(figure, { ...model, incidents: [incident] }, index, 6);
  return figure;
}

// A lane for each model: its name, the time that it had records, and its incidents.
function overviewFigure(models, axis, choose) {
  const incidents = models.flatMap((model, lane) => model.incidents.map((i) => ({ ...i, lane })));
  const ends = [...models, ...incidents].flatMap(({ start, end }) => [start, end]);
  const whole = range(Math.min(...ends), Math.max(...ends), 0.01);
  const upsideDown = { start: models.length, end: 0 };
  const layout = { min_border_left: 8, x_axis_location: "above", sizing_mode: "stretch_width" };
  const figure = blankFigure(axis, new Bokeh.Range1d(whole), upsideDown, {
    frame_height: LANE_HEIGHT * models.length,
    ...layout,
  });
  for (const each of [...figure.yaxes, ...figure.ygrids]) each.visible = false;

  const bars = (items, lanes, colours, line_width) => {
    const source = column({
      left: items.map((item) => item.start),
      right: items.map((item) => item.end),
      y: lanes.map((lane) => lane + 0.72),
      colour: colours,
    });
    const place = { left: field("left"), right: field("right"), y: field("y"), height: 0.26 };
    return figure.hbar({ source, color: field("colour"), line_width, line_join: "miter", ...place });
  };
  const lanes = [...models.keys()];
  bars(models, lanes, lanes.map(() => colour("band")), 0);
  const labelled = models.flatMap(({ charts }, lane) => {
    const { x, labelled } = charts.at(-1);
    return labelled.map((row) => ({ start: x[row], end: x[row], lane }));
  });
  const green = labelled.map(() => colour("labelled"));
  bars(labelled, labelled.map(({ lane }) => lane), green, 10);
  incidents.sort((a, b) => b.rank - a.rank); // The worst lies on top.
  const colours = incidents.map((incident) => colour(incident.severity));
  bars(incidents, incidents.map(({ lane }) => lane), colours, 4);
  figure.text({
    x: whole.start,
    y: field("y"),
    text: field("name"),
    source: column({ y: lanes.map((lane) => lane + 0.5), name: models.map(({ name }) => name) }),
    text_color: colour("ink"),
    text_font: "system-ui, sans-serif",
    text_font_size: "12px",
  });
  figure.on_event("tap", ({ x, y }) => {
    const lane = Math.floor(y);
    const isHit = ({ start, end }) => Math.max(start - x, x - end) < (whole.end - whole.start) / 80;
    if (models[lane]) choose(lane, models[lane].incidents.find(isHit));
  });
  return figure;
}
