// Numbers, scales and ranges, and the empty figure that charts.js draws on.
"use strict";

const AXIS_WIDTH = 64; // The same for all charts, so that their times line up.
const SKEWED = 100; // times the median. A larger amount would flatten all the others.

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

function readable(number, digits = 6) {
  const size = Math.abs(number);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return String(Number(number.toPrecision(digits)));
  const whole = Math.floor(Math.log10(size || 1)) + 1;
  return (number + 0).toLocaleString("en", { maximumSignificantDigits: Math.max(digits, whole) });
}

const LINEAR = { place: (value) => value, value: (place) => place, digits: 12 };

// The report's time zone: from when on it is how far ahead of UTC, in seconds.
let offsets = [[0, 0]];
const offsetAt = (x) => 1000 * (offsets.findLast(([from]) => 1000 * from <= x) ?? offsets[0])[1];
const onTheClock = (x) => x + offsetAt(x);

// What lies along a chart. `unit` is the data's, in Bokeh's.
const AXES = {
  date: {
    type: "datetime",
    unit: 1000,
    word: (x) => new Date(onTheClock(x)).toISOString().slice(0, 19).replace("T", " "),
  },
  time: { type: "linear", unit: 1, word: (x) => `time ${readable(x, 10)}` },
  place: { type: "linear", unit: 1, word: (x) => `place ${readable(x)} in the input` },
  feature: { type: "linear" },
};

// Skewed amounts are drawn by their logarithms, with 0 a decade below the least.
function scaleFor(values) {
  const sorted = Float64Array.from(values).sort();
  const positive = sorted.filter((value) => value > 0);
  if (sorted[0] < 0 || !(sorted.at(-1) > SKEWED * positive[positive.length >> 1])) return LINEAR;
  const least = Math.floor(Math.log10(positive[0]));
  return {
    place: (value) => (value ? Math.log10(value) - least + 1 : 0),
    value: (place) => (place > 0 ? 10 ** (place + least - 1) : 0),
    digits: 2,
  };
}

function range(low, high, margin) {
  const isFlat = high - low < 1e-300;
  const room = isFlat ? Math.max(1, Math.abs(high) / 1000) : (high - low) * margin;
  return { start: low - room, end: high + room };
}

// The index of the first of the rising `values` that is not below `value`.
function indexAt(values, value) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

function verticalRange(chart, { start, end }) {
  const [from, to] = [indexAt(chart.x, start), indexAt(chart.x, end) + 1];
  const extent = (values) =>
    values
      .slice(from, to)
      .filter((value) => value !== null)
      .reduce(([a, b], value) => [Math.min(a, value), Math.max(b, value)], [Infinity, -Infinity]);
  const [least, most] = extent(chart.y);
  if (least > most) return { start: 0, end: 1 };
  // A very wide band may leave the chart, rather than flatten the line.
  const reach = most - least || Infinity;
  const low = Math.max(Math.min(least, extent(chart.low)[0]), least - reach);
  const high = Math.min(Math.max(most, extent(chart.high)[1]), most + reach);
  return range(low, high, 0.08);
}

function blankFigure(axis, xRange, yRange, options = {}) {
  const figure = Bokeh.Plotting.figure({
    x_axis_type: axis.type,
    x_range: xRange,
    y_range: new Bokeh.Range1d(yRange),
    tools: [],
    toolbar_location: null,
    sizing_mode: "stretch_both",
    background_fill_color: null,
    border_fill_color: null,
    outline_line_color: null,
    min_border_left: AXIS_WIDTH,
    ...options,
  });
  for (const grid of figure.grids) grid.grid_line_color = colour("rule");
  for (const each of figure.axes) {
    each.setv({
      axis_line_color: null,
      major_tick_line_color: null,
      minor_tick_line_color: null,
      major_tick_out: 0,
      major_label_text_color: colour("muted"),
      major_label_text_font: "system-ui, sans-serif",
    });
    each.ticker.desired_num_ticks = innerWidth < 700 || figure.yaxes.includes(each) ? 4 : 10;
    if (each instanceof Bokeh.DatetimeAxis) setUpClock(each);
    else each.formatter.doFormat = tickLabels(LINEAR);
  }
  return figure;
}

function tickLabels({ value, digits }) {
  const short = { notation: "compact", maximumSignificantDigits: digits };
  const isLong = (tick) => Math.abs(tick) >= 1e5 && Math.abs(tick) < 1e15;
  const label = (tick) => (isLong(tick) ? tick.toLocaleString("en", short) : readable(tick, digits));
  return (ticks) => ticks.map(value).map(label);
}

// Bokeh knows only UTC. So ticks are chosen and spelt by the zone's clock, and placed by true time.
function setUpClock(axis) {
  const [clock, exact] = ["%H:%M\n%b %e", "%H:%M:%S\n%b %e"];
  const byDay = { days: "%a\n%b %e", months: "%b\n%Y" };
  const byClock = { seconds: exact, minsec: exact, minutes: clock, hourmin: clock, hours: clock };
  axis.formatter = new Bokeh.DatetimeTickFormatter({ ...byDay, ...byClock, boundary_scaling: false });
  const { formatter, ticker } = axis;
  const [format, choose] = [formatter.doFormat.bind(formatter), ticker.get_ticks.bind(ticker)];
  formatter.doFormat = (ticks, ...rest) => format(ticks.map(onTheClock), ...rest);
  ticker.get_ticks = (start, end, ...rest) => {
    const ticksAt = (offset) =>
      choose(start + offset, end + offset, ...rest)
        .major.map((tick) => tick - offset)
        .filter((tick) => offsetAt(tick) === offset);
    const distinct = new Set(offsets.map(([, seconds]) => 1000 * seconds));
    return { major: [...distinct].flatMap(ticksAt).sort((a, b) => a - b), minor: [] };
  };
}
