// A card for each blend, each permit, and the month's peak.

import { card, drawing, fitColumns, gaugeCard, quantity } from "./cards.js";
import { byId, html, known, number, path, svg } from "./draw.js";

const BLEND_TOLERANCE = 0.02; // shares of the limit, as in the alarms
const PERMIT_TOLERANCE = 0.005;

function blendCard({ name }, { status, history, plan, line }, width) {
  const { limit } = status.blends[name];
  const gauge = (source) => source && { value: source.blends[name].concentration, most: limit, tolerance: BLEND_TOLERANCE * limit };
  const digits = limit < 1 ? 3 : limit < 10 ? 2 : 1;
  if (!known(gauge(status).value)) return card(name, "watched", "Blend", null, html("p", {}, "No flow"));
  return gaugeCard(name, "Blend", line, [status, history, plan].map(gauge), width, "", digits);
}

/** The bar is dark for what is used, and pale for what is expected by the period's end. */
function permitCard({ name, period }, { status }, width) {
  const { used_m3: used, allowed_m3: allowed, expected_m3: expected } = status.permits[name];
  if (!known(used)) return card(name, "watched", "No data", "warning");
  const most = (1 + PERMIT_TOLERANCE) * allowed;
  const [words, tone] = used > most ? ["Permit exceeded", "alarm"] : expected > most ? ["Permit runs out", "warning"] : [`Permit per ${period ?? "horizon"}`, null];
  const x = (volume) => ((width - 2) * volume) / Math.max(allowed, used, expected ?? 0, 1);
  const bar = (volume, style) => svg("rect", { class: style, y: 8, width: x(volume ?? 0), height: 16 });
  return card(name, "watched", words, tone,
    html("p", {}, quantity(number(used), "m³ used"), html("small", {}, `${number(allowed)} allowed`)),
    drawing("permit", [width, 32], "Used, expected and allowed", bar(allowed, "allowed"), bar(expected, "foreseen"), bar(used, "used"), path(`M${x(allowed)} 2v28`, "limit")),
    period && html("p", {}, html("small", {}, `${number(expected)} m³ expected by the ${period}'s end`)),
  );
}

const peakCard = ({ site, status }) =>
  card("Peak power", "watched", "This month", null,
    html("p", {}, quantity(number(status.peak_kw, 1), "kW"), html("small", {}, `now ${number(status.power_kw, 1)}`)),
    html("p", {}, html("small", {}, `The highest mean over a step. It costs ${number(status.peak_kw * site.tariff.peak_per_kw)} ${site.tariff.currency}`.trim())),
  );

export function showWorks(view) {
  const { blends, permits } = view.site;
  const peak = known(view.status.peak_kw);
  const count = blends.length + permits.length + peak;
  byId("works").hidden = count === 0;
  const grid = byId("works-cards");
  const [, width] = fitColumns(grid, 2 * count);
  grid.replaceChildren(
    ...blends.map((blend) => blendCard(blend, view, width)),
    ...permits.map((permit) => permitCard(permit, view, width)),
    ...(peak ? [peakCard(view)] : []),
  );
}
