// A two-well plant on node-opcua, with encryption and a user. It prints its state as JSON lines.
// Usage: node plant.js PORT FOLDER CLIENT_CERTIFICATE, with the password in PLANT_PASSWORD.
const fs = require("fs");
const path = require("path");
const ua = require("node-opcua");

const [port, folder, clientCertificate] = process.argv.slice(2);
const LIFT_M = 20;
const WELL_LOSS = 0.0008; // m per (m³/h)²

// The pump of the test's site, by the affinity laws: head = 50 s² − 0.002 q², q in m³/h.
const flowAt = (percent) => Math.sqrt(Math.max(0, 50 * (percent / 100) ** 2 - LIFT_M) / (0.002 + WELL_LOSS));

async function main() {
  const manager = (name) => new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name) });
  const certificates = manager("server");
  await certificates.initialize();
  await certificates.trustCertificate(fs.readFileSync(clientCertificate));
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    serverCertificateManager: certificates,
    userCertificateManager: manager("users"),
    securityModes: [ua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [ua.SecurityPolicy.Basic256Sha256],
    allowAnonymous: false,
    userManager: { isValidUser: (name, password) => name === "mpc" && password === process.env.PLANT_PASSWORD },
    serverCapabilities: { operationLimits: { maxNodesPerRead: 5, maxNodesPerWrite: 1 } },
  });
  await server.initialize();

  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:plant");
  const tags = {};
  const add = (name, type, value, writable = false) => {
    const accessLevel = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
    tags[name] = namespace.addVariable({
      organizedBy: space.rootFolder.objects,
      nodeId: `s=${name}`,
      browseName: name,
      dataType: type,
      accessLevel,
      userAccessLevel: accessLevel,
      value: { dataType: type, value },
    });
  };
  const get = (name) => tags[name].readValue().value.value;
  const set = (name, value) => tags[name].setValueFromSource({ dataType: tags[name].getBasicDataType(), value });

  const wells = ["Nord", "Øst"];
  add("Heartbeat", "UInt16", 0);
  add("Watchdog", "Int16", 0, true);
  for (const well of wells) {
    add(`${well}.Setting`, "Float", 66, true);
    add(`${well}.Speed`, "Float", 66);
    add(`${well}.Flow`, "Float", flowAt(66));
    add(`${well}.Head`, "Float", 10 - WELL_LOSS * flowAt(66) ** 2);
    add(`${well}.Available`, "Boolean", true);
  }
  await server.start();

  setInterval(() => {
    set("Heartbeat", (get("Heartbeat") + 1) % 65536);
    for (const well of wells) {
      const speed = get(`${well}.Setting`);
      set(`${well}.Speed`, speed);
      set(`${well}.Flow`, flowAt(speed));
      set(`${well}.Head`, 10 - WELL_LOSS * flowAt(speed) ** 2 + Math.random() / 1000);
    }
    const state = Object.fromEntries(Object.keys(tags).map((name) => [name, get(name)]));
    console.log(JSON.stringify({ ...state, certificate: server.certificateFile }));
  }, 100);
  process.stdin.on("end", () => process.exit(0)).resume();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
