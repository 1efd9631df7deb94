// All that the page says in figures and words: the top row, alarms, what binds, overrides and the audit trail.

import { duration } from "./clock.js";
import { byId, flowText, html, known, number, pumpsOf, show, sign } from "./draw.js";
import { priceUnit, tankTitle } from "./trends.js";

const MODES = { auto: ["Auto"], advisory: ["Advisory"], off: ["Off"], fallback: ["Fallback", "alarm"] };

function figure(id, title, value, unit, note, tone) {
  return html("div", { id, class: `figure ${tone ?? ""}` },
    html("h2", {}, title),
    html("p", { class: "value" }, sign(tone), value, unit && html("small", {}, unit)),
    html("p", { class: "aside" }, note),
  );
}

function modeFigure({ mode, requested_mode: requested, reason }) {
  const [words, tone] = MODES[mode];
  const denied = mode !== requested;
  return figure("mode", "Mode", words, denied && `${requested} requested`, reason, tone ?? (denied ? "warning" : null));
}

function deliveryFigure({ site, status }) {
  const pumps = pumpsOf(site).map((pump) => pump.of(status));
  const metered = pumps.map((pump) => pump.flow_m3_h).filter(known);
  const partial = !known(status.supply_m3_h) && metered.length > 0;
  const supply = partial ? `≥ ${flowText(metered.reduce((sum, flow) => sum + flow))}` : flowText(status.supply_m3_h);
  const runs = (pump) => (known(pump.flow_m3_h) ? pump.flow_m3_h > 0.5 : pump.state === "running" || pump.speed > 0);
  const running = pumps.filter((pump) => pump.state !== "stopped" && runs(pump)).length;
  const note = partial ? `${pumps.length - metered.length} of ${pumps.length} flows not measured` : `${running} of ${pumps.length} pumps running`;
  return figure("delivery", "Supply / demand", `${supply} / ${flowText(status.demand_m3_h)}`, "m³/h",
    status.demand_override ? `${note}; demand overridden` : note, status.demand_override && "manual");
}

function epsilonFigure({ status, plan }) {
  const title = "Gap to the best plan, ε";
  if (!known(status.epsilon)) return figure("epsilon", title, "–", null, plan ? "Plan not certified" : "No plan");
  const percent = 100 * status.epsilon;
  const digits = percent < 0.1 ? 3 : percent < 1 ? 2 : 1;
  // Rounded up: it is a bound.
  const bound = Math.max(1, Math.ceil(percent * 10 ** digits)) / 10 ** digits;
  const solved = known(status.solve_s) ? `; solved in ${number(status.solve_s, 2)} s` : "";
  return figure("epsilon", title, `≤ ${number(bound, digits)}`, "%", `Within ${number(bound, digits)} % of the best possible${solved}`);
}

export function showFigures(view, age, stale) {
  const { site, status, plan, line } = view;
  const price = site.tariff && line.planned(plan?.price_per_kwh)[0]?.[2];
  const power = `${number(status.power_kw)} kW${known(price) ? ` at ${number(price, 3)} ${priceUnit(site)}` : ""}`;
  const tank = site.storage;
  show(byId("figures"),
    modeFigure(status),
    deliveryFigure(view),
    figure("energy", "Energy", number(status.kwh_per_m3, 3), "kWh/m³", power),
    tank && figure("level", tankTitle(site), number(status.storage_m3), "m³", `Limits ${number(tank.min_m3)} to ${number(tank.max_m3)} m³`),
    epsilonFigure(view),
    figure("age", "Age of the data", ...(known(age) ? duration(age) : ["–", null]), `Cycle ${status.cycle}`, stale ? "alarm" : null),
  );
}

const stepText = (seconds) => (seconds % 3600 ? `${Number((seconds / 60).toFixed(2))} min` : `${seconds / 3600} h`);
const quiet = (words) => html("li", { class: "quiet" }, words);

function showAlarms({ status, clock }) {
  const rank = (alarm) => (alarm.severity === "alarm" ? 0 : 1);
  const items = [...status.alarms]
    .sort((a, b) => rank(a) - rank(b) || b.since - a.since)
    .map(({ severity, text, since }) =>
      html("li", { class: severity },
        html("b", {}, sign(severity), severity === "alarm" ? "Alarm" : "Warning"),
        html("span", {}, text),
        html("time", {}, `since ${clock.brief(since)}`),
      ),
    );
  show(byId("alarm-list"), items.length ? items : quiet("No alarms"));
}

function showBinding({ site, plan, clock }) {
  show(byId("steps"), plan && `steps of ${stepText(site.step_s)} from ${clock.brief(plan.start)}`);
  if (!plan) return show(byId("binding"), quiet("There is no plan."));
  const lost = plan.given_up_in_words.map((text) => html("li", {}, sign("warning"), html("b", {}, "Given up: "), text));
  show(byId("binding"),
    lost,
    plan.reasons.map((text) => html("li", {}, text)),
    plan.binding.length ? plan.binding.map(({ text }) => html("li", {}, text)) : quiet("No limit binds."),
    plan.certificate_note && quiet(plan.certificate_note),
  );
}

function showOverrides({ site, status, clock }) {
  const all = [["Demand", status.demand_override], ...site.wells.map(({ name }) => [name, status.wells[name].override])];
  all.push(...pumpsOf(site).filter((pump) => pump.name !== pump.well).map((pump) => [pump.name, pump.of(status).override]));
  const items = all.filter(([, override]) => override).map(([name, { kind, value, by, until }]) => {
    const held = { off: "held off", setting: `held at ${number(100 * value)} % speed`, flow: `held at ${flowText(value)} m³/h` }[kind];
    const end = known(until) ? `until ${clock.brief(until)}` : "until released";
    return html("li", {}, sign("manual"), html("b", {}, name), ` ${held} `, html("small", {}, `by ${by}, ${end}`));
  });
  show(byId("overrides"), items.length ? items : quiet("None"));
}

function showAudit({ audit, clock }) {
  const items = audit.map(({ time, user, action }) =>
    html("li", {}, html("time", {}, clock.brief(time)), html("span", {}, action, " ", html("small", {}, `· ${user}`))),
  );
  show(byId("audit"), items.length ? items.reverse() : quiet("Nothing yet"));
}

export function showWords(view) {
  for (const part of [showAlarms, showBinding, showOverrides, showAudit]) part(view);
}
