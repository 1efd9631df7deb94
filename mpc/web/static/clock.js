// Times as the site's wall clock shows them, wherever the browser is.

const HOUR = 3600;
const DAY = 24 * HOUR;
const TICKS = [60, 300, 900, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 4 * DAY, 7 * DAY, 28 * DAY, 364 * DAY];
const FIRST_MONDAY = 4 * DAY;

function knownZone(timeZone) {
  try {
    return new Intl.DateTimeFormat("en-GB", { timeZone }) && timeZone;
  } catch {
    return "UTC"; // an old browser; the header names the zone in use
  }
}

export function clockFor(zone) {
  const timeZone = knownZone(zone);
  const format = (options) => {
    const formatter = new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...options });
    return (time) => formatter.format(time * 1000).replaceAll(",", "");
  };
  const minutes = { hour: "2-digit", minute: "2-digit" };
  const date = { day: "numeric", month: "short" };
  const [hour, day] = [format(minutes), format(date)];
  const digits = format({ year: "numeric", month: "numeric", day: "numeric", ...minutes, second: "2-digit" });

  function offset(time) {
    const [d, m, y, ...rest] = digits(time).match(/\d+/g).map(Number);
    return Date.UTC(y, m - 1, d, ...rest) / 1000 - Math.floor(time);
  }

  /** Round local times between two moments, at most `most` of them, each with its label. */
  function ticks(from, to, most) {
    const step = TICKS.find((size) => (to - from) / size <= most) ?? to - from;
    const shift = offset(from);
    const found = [];
    let local = Math.ceil((from + shift - FIRST_MONDAY) / step) * step + FIRST_MONDAY;
    for (; local - shift <= to; local += step) {
      const time = local - offset(local - shift);
      if (time >= from && time <= to) found.push([time, local % DAY ? hour(time) : day(time)]);
    }
    return found;
  }

  return {
    ticks,
    brief: format({ ...date, ...minutes }),
    full: format({ weekday: "short", ...date, year: "numeric", ...minutes, second: "2-digit", timeZoneName: "short" }),
  };
}

export function duration(seconds) {
  if (seconds < 10) return [seconds.toFixed(1), "s"];
  if (seconds < 120) return [seconds.toFixed(0), "s"];
  if (seconds < 2 * HOUR) return [(seconds / 60).toFixed(0), "min"];
  return seconds < 2 * DAY ? [(seconds / HOUR).toFixed(0), "h"] : [(seconds / DAY).toFixed(0), "days"];
}
